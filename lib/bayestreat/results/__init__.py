"""The fit, its tables and its plots."""
