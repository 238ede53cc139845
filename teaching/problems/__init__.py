"""A problem set for each chapter, with its solutions. docs/marking.md describes the format."""
