"""The code behind the Gaussian-process chapter."""
