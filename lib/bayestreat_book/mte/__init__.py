"""The code behind the chapter on marginal treatment effects with controls."""
