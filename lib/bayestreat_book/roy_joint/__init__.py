"""The code behind the joint Roy chapter."""
