"""Stage 2: find the columns, keep the complete rows, and evaluate each factor on them."""
