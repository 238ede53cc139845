"""The library's one error and one warning."""


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A result that should not be trusted as it stands. It also stays in ``fit.warnings``."""
