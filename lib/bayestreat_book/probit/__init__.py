"""The code behind the probit chapter."""
