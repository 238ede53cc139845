"""Populations whose effects are known, for the studies of `mte` and `gp_mte`."""
