"""Populations whose effects are known, for the studies of default calls."""
