"""Simulation-based calibration of every sampler, and the coverage of the default intervals."""
