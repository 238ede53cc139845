"""The tables, figures, studies and self-checks of the book's chapters and of their notebooks.

It changes with the book, and is no part of the library's interface.
"""
