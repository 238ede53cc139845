"""The contrasts: the few functions of the instruments on which the outcome is regressed.

Any functions with mean zero at all controls would be valid. These are chosen to be informative.
"""

import numpy as np
from numpy.polynomial import legendre

from bayestreat.textbook.draws import Array

from .curves import TERMS, TYPICAL, integrals
from .model import Model, bounded, products, standardised

CANDIDATE_DEGREE = 5  # of the candidates' polynomial in the instruments
NO_VARIATION = 1e-8  # a variance, as a share of the largest, that is only rounding error
MIN_SIGNAL = 3e-5  # of the outcome's variance; a fainter contrast mostly measures misfit


def candidates(model: Model, index: Array) -> Array:
    """Six functions of the instruments, alone, times r and times r², net of the controls.

    The first is the instruments' part of the index. The others are five polynomials in that same
    part, squeezed into (-1, 1). If the model has an ``instrument``, they are polynomials in that
    instead. This suits an instrument with few values, which removing the controls would blur.

    index: each row's probit index, (n,).
    Returns (n, 18).
    """
    instruments_part = model.net_of_controls(index)
    instrument = instruments_part if model.instrument is None else model.instrument
    polynomials = legendre.legvander(bounded(instrument, model.weight), CANDIDATE_DEGREE)[:, 1:]
    alone = np.column_stack(
        [standardised(instruments_part, model.weight), model.net_of_controls(polynomials)]
    )
    r = model.r[:, None]
    times_r = model.net_of_controls(alone * r)
    times_r_squared = model.net_of_controls(alone * r**2)
    return np.hstack([alone, times_r, times_r_squared])


def uncorrelated(raw: Array, share: Array) -> Array:
    """f: combinations of the candidates that are uncorrelated and have unit variance.

    raw: the candidates, (n, 18).
    share: each row's share of the weight, (n,).
    Returns (n, at most 18): a binary instrument's polynomials, for one, are all alike.
    """
    variances, axes = np.linalg.eigh(products(raw, share))
    varies = variances > NO_VARIATION * variances.max()
    return raw @ (axes[:, varies] / np.sqrt(variances[varies]))


def leading_directions(M: Array, noise: float, max_contrasts: int) -> Array:
    """The leading eigenvectors of M K M', where K is the typical prior of one curve.

    Each eigenvalue is the prior variance of the outcome's slope on that combination.

    M: the covariance of each uncorrelated candidate with each term's integral, (any, 32).
    noise: the sampling variance of such a slope, which its eigenvalue must exceed.
    max_contrasts: how many to keep at most. One is always kept.
    Returns a column for each direction that is kept.
    """
    K = TYPICAL[:TERMS, :TERMS]
    signal, directions = np.linalg.eigh(M @ K @ M.T)  # from the weakest to the strongest
    count = np.count_nonzero(signal > max(noise, MIN_SIGNAL))
    count = np.clip(count, 1, max_contrasts)
    leading = np.fliplr(directions)[:, :count]

    # An eigenvector's sign is arbitrary. Let each rise with p, which is the first integral.
    falls_with_p = leading.T @ M[:, 0] < 0
    return np.where(falls_with_p, -leading, leading)


def choose_contrasts(model: Model) -> Array:
    """The combinations of the candidates that typical curves would move most, (n, count)."""
    share = model.weight / model.weight.sum()
    f = uncorrelated(candidates(model, model.index), share)
    M = (f.T * share) @ integrals(model.index, model.r)
    noise = np.sum(share**2)  # 1 / n, if the weights are equal
    return f @ leading_directions(M, noise, max(model.max_contrasts))
