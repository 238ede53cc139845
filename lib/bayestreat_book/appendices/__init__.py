"""The code behind the appendices."""
