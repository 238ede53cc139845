"""What every chapter uses to show its results; docs/chapters.md gives the conventions."""

from .exercises import answer
from .ledger import described, erratum, published, reproduce
from .session import expect_refusal, expect_warning, finish, setup
from .text import num, percent, show_source, table

__all__ = [
    "answer",
    "described",
    "erratum",
    "expect_refusal",
    "expect_warning",
    "finish",
    "num",
    "percent",
    "published",
    "reproduce",
    "setup",
    "show_source",
    "table",
]
