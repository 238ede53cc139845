"""Roy models: an outcome equation for each state, and a choice between the states."""
