"""Stage 3: code the factors as columns, and decide which columns are instruments."""
