"""Sampling machinery that knows no model."""
