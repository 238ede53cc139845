"""The code behind the chapter on panel outcomes."""
