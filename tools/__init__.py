"""Builds and checks the book. Not part of the wheel."""
