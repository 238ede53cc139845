"""One folder per family of models, and the pieces that they share."""
