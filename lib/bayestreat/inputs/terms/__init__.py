"""Stage 1: from a formula's text to its terms. It knows the columns' names, and no values."""
