"""The Roy model with the joint distribution of the outcomes."""
