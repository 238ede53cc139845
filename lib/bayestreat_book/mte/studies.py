"""What the chapter's checks need from inside a fit."""

from bayestreat.models.mte.fit import MTEFit
from bayestreat.textbook import mte


def arrays_of(fit: MTEFit) -> mte.Model:
    """The fit's own rows, probit and controls, with every curve that the library added."""
    return fit._study.model
