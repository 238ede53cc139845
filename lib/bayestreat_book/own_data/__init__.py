"""The code behind the chapter on one's own data."""
