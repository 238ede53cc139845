"""The book's tables, figures and self-checks, for its students' notebooks.

This is `chapters/support/` under another name. It changes with the book, and is no part of the
library's interface.
"""

from bayestreat.inputs.datasets import FOLDER as _DATA

# A wheel keeps the support code beside the data, as a checkout does.
__path__ = [str(_DATA.parent / "chapters" / "support")]
