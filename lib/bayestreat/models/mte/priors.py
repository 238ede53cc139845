"""The prior of `mte`: that of Opper (2024), with three more ways for a curve to vary."""

from dataclasses import asdict, dataclass
from typing import Self

from bayestreat.models.gp.kernels import Kernel
from bayestreat.models.gp.priors import HyperPrior

_SCALE = 0.4  # the default scale, in outcome standard deviations
_SELECTION = 1.2  # the same, for selection_sd
#: What a stored prior means if it lacks one of these fields.
ABSENT: dict[str, float | None] = {"selection_sd": 0.0, "square": 1.0}


@dataclass(frozen=True)
class MTEPrior(HyperPrior):
    """The default prior of `mte` and `gp_mte`: a `HyperPrior` whose curves may also run off at
    the ends and differ with the controls, and which does not presume that selection is mild.

    Parameters
    ----------
    scale : float, optional
        The prior median of the scale. By default 0.4 outcome standard deviations.
    scale_spread, length, length_spread, level, level_sd
        As in `HyperPrior`, but the first two are 1.25 and 0.15 by default. The controls' slopes
        have flat priors, whatever ``covariate_sd`` is.
    tails : float, default 1.5
        The prior standard deviation, in scales, of a term in the normal quantile of resistance,
        which puts the normal Roy model inside the prior.
    drift : float, default 0.25
        How much a curve's shape changes, relative to the shape itself, over one standard deviation
        of the rank of the controls in the propensity score. Zero gives everyone the same shape.
    selection_sd : float, optional
        The prior standard deviation of a further slope of the untreated outcome in that quantile,
        whatever the scale. By default 1.2 outcome standard deviations, so that a weak instrument's
        answer is not pulled towards OLS. The tails' drift gains ``drift`` times as much, and the
        MTE's curvature a quarter as much.

    square : float, default 0.5
        The size of a term in the square of that quantile, as a share of ``tails``.

    Examples
    --------
    >>> import bayestreat as bt
    >>> bt.MTEPrior(drift=0).replace(length=1.0).tails
    1.5
    """

    scale_spread: float = 1.25
    length: float = 0.15
    tails: float = 1.5
    drift: float = 0.25
    selection_sd: float | None = None
    square: float = 0.5

    def scaled(self, factor: float) -> Self:
        """As `HyperPrior.scaled`, and a stated ``selection_sd`` is multiplied too."""
        scaled = super().scaled(factor)
        if self.selection_sd is None:
            return scaled
        return scaled.replace(selection_sd=factor * self.selection_sd)

    def __setstate__(self, state: dict[str, float | None]) -> None:
        """A pickle that lacks a field holds a prior without that part, and not its default."""
        vars(self).update(ABSENT | state)

    def _defaults(self, mean: float, sd: float) -> dict[str, float]:
        return super()._defaults(mean, sd) | {"scale": _SCALE * sd, "selection_sd": _SELECTION * sd}


def filled(prior: HyperPrior | None, kernel: Kernel, mean: float, sd: float) -> MTEPrior:
    """Any prior as an `MTEPrior` with every field set, for an outcome of this mean and sd.

    A kernel that fixes the curves' form gets no further terms by default.
    """
    if prior is None:
        prior = MTEPrior() if kernel.has_length else HyperPrior()
    settings = asdict(prior.following(mean, sd))
    return MTEPrior(**{"tails": 0.0, "drift": 0.0, "selection_sd": 0.0} | settings)
