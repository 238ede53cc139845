"""The prior of `mte`: that of `gp_mte`, with two more ways for a curve to vary."""

from dataclasses import dataclass

from bayestreat.models.gp.priors import HyperPrior


@dataclass(frozen=True)
class MTEPrior(HyperPrior):
    """A `HyperPrior` whose curves may also run off at the ends, and differ with the controls.

    The defaults allow rougher curves than those of `gp_mte`, and do not let a few moments shrink
    the scale far. Both keep intervals honest when the curve is U-shaped.

    Parameters
    ----------
    scale, scale_spread, length, length_spread, level, level_sd
        As in `HyperPrior`. The controls' slopes have flat priors, whatever ``covariate_sd`` is.
    tails : float, default 0.5
        The prior standard deviation, in scales, of a linear and of a quadratic term in the normal
        quantile of resistance. The first puts the normal Roy model inside the prior.
    drift : float, default 0.25
        How much a curve's shape changes, relative to the shape itself, over one standard deviation
        of the rank of the controls in the propensity. Zero gives everyone the same shape.

    Examples
    --------
    >>> import bayestreat as bt
    >>> bt.MTEPrior(drift=0).replace(length=1.0).tails
    0.5
    """

    scale_spread: float = 0.4
    length: float = 0.5
    tails: float = 0.5
    drift: float = 0.25
