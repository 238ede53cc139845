"""Keep a fit in a file or a pickle, and open what any released version kept."""
