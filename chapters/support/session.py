"""The start and end of a chapter, and the warnings in between."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

import matplotlib.pyplot as plt
from bayestreat.errors import FitWarning
from IPython import get_ipython
from IPython.display import display
from matplotlib.figure import Figure
from matplotlib_inline.backend_inline import set_matplotlib_formats

from . import records
from .fingerprint import fingerprint
from .text import Markdown, escape

# False in a student's notebook, where a warning should not stop the work.
_IN_BOOK = (records.ROOT / "_quarto.yml").exists()


def setup(chapter: str) -> None:
    """Start the chapter with this file name: figure style, checked figures, strict warnings."""
    _prepare_figures()
    if not _IN_BOOK:
        return
    if not (records.ROOT / "chapters" / f"{chapter}.qmd").exists():
        raise ValueError(f"setup() takes the chapter's file name: chapters/{chapter}.qmd is absent")
    records.current.begin(chapter)
    os.environ["BAYESTREAT_PROGRESS"] = "0"
    warnings.filterwarnings("error", append=True)


def finish() -> None:
    """End the chapter, handing its ledger entries and errata to the appendices."""
    if _IN_BOOK:
        records.current.save()


@contextmanager
def expect_warning(match: str = "", category: type[Warning] = FitWarning) -> Iterator[None]:
    """Show the reader the warnings that a block raises; fail unless one matches the pattern."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", category)
        yield
    messages = list(dict.fromkeys(str(w.message) for w in caught))
    if not any(re.search(match, message) for message in messages):
        raise AssertionError(f"Expected a {category.__name__} matching {match!r}; got {messages}")
    for message in messages:
        display(Markdown(f"> **{category.__name__}:** {escape(' '.join(message.split()))}"))


def _prepare_figures() -> None:
    plt.switch_backend("module://matplotlib_inline.backend_inline")
    with suppress(ImportError):
        import_module("bayestreat.results.style").use()
    plt.rcParams["figure.dpi"] = 96
    set_matplotlib_formats("retina")
    plain = get_ipython().display_formatter.formatters["text/plain"]
    plain.for_type(Figure, lambda figure, printer, _: printer.text(fingerprint(figure)))
    # A plot_*() call that ends a cell returns its Axes, which the reader need not see.
    silent = get_ipython().display_formatter.ipython_display_formatter
    silent.for_type(plt.Axes, lambda _: None)
