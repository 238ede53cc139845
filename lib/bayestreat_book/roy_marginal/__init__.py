"""The code behind the chapter on the Roy model without the joint distribution."""
