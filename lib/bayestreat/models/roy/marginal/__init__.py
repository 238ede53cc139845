"""The Roy model without the joint distribution of the outcomes."""
