"""The start and end of a chapter, and the warnings and refusals in between."""

import os
import re
import textwrap
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.pyplot as plt
from IPython import get_ipython
from IPython.display import display
from matplotlib.figure import Figure
from matplotlib_inline.backend_inline import set_matplotlib_formats

from bayestreat.errors import FitWarning, InputError
from bayestreat.results import style

from . import records
from .fingerprint import fingerprint
from .text import Markdown, escape

_OUTPUT_WIDTH = 76  # characters, which fit on a page of the PDF


def setup(chapter: str) -> None:
    """Start the chapter with this file name: figure style, checked figures, strict warnings."""
    _prepare_figures()
    records.current.begin(chapter)
    if records.current.in_book:
        os.environ["BAYESTREAT_QUIET"] = "1"
        warnings.filterwarnings("error", append=True)


def finish() -> None:
    """End the chapter, handing its ledger entries and errata to the appendices."""
    record = records.current
    if record.file is None:
        return
    entered = Counter((e["source"], e["item"], e["code"]) for e in record.entries)
    if repeated := [item for item, count in entered.items() if count > 1]:
        raise ValueError(f"Entered in the ledger twice: {repeated}. Name a variant with variant=")
    record.save(record.file)


@contextmanager
def expect_warning(match: str = "", category: type[Warning] = FitWarning) -> Iterator[None]:
    """Show the reader the warnings that a block raises; fail unless one matches the pattern."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", category)
        yield
    kinds = {str(w.message): w.category.__name__ for w in caught}
    if not any(re.search(match, message) for message in kinds):
        raise AssertionError(f"Expected a {category.__name__} matching {match!r}; got {[*kinds]}")
    for message, kind in kinds.items():
        display(Markdown(f"> **{kind}:** {_verbatim(message)}"))


@contextmanager
def warnings_on_fits() -> Iterator[None]:
    """Leave each warning in ``fit.warnings``, for a study to count and report."""
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always", FitWarning)
        yield


@contextmanager
def expect_refusal() -> Iterator[None]:
    """Show the reader the `InputError` that a block raises; fail if it raises none."""
    try:
        yield
    except InputError as error:
        print(textwrap.fill(f"InputError: {error}", _OUTPUT_WIDTH, break_on_hyphens=False))
    else:
        raise AssertionError("Expected an InputError")


def _verbatim(message: str) -> str:
    """Keep Pandoc from curling the quotes and joining the dots of code that a reader may copy."""
    escaped = escape(" ".join(message.split()))
    return re.sub(r"""(?<!\\)(['"]|\.(?=\.)|-(?=-))""", r"\\\1", escaped)


def _prepare_figures() -> None:
    plt.switch_backend("module://matplotlib_inline.backend_inline")
    plt.uninstall_repl_displayhook()  # which would draw each figure once more, unseen
    style.use()
    plt.rcParams["figure.dpi"] = 96
    set_matplotlib_formats("retina")
    plain = get_ipython().display_formatter.formatters["text/plain"]
    plain.for_type(Figure, lambda figure, printer, _: printer.text(fingerprint(figure)))
    # A plot_*() call that ends a cell returns its Axes, which the reader need not see.
    silent = get_ipython().display_formatter.ipython_display_formatter
    silent.for_type(plt.Axes, lambda _: None)
