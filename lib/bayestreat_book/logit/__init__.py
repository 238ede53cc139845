"""The code behind the logit chapter."""
