"""Chapter 9: marginal treatment effects with controls, from a few regression coefficients.

With a propensity score p = Φ(w'θ), and resistance u,

    E[Y_0 | x, u] = x'β_0 + μ(u),    E[Y_1 | x, u] = x'β_1 + μ(u) + τ(u).

Each curve is a sum of known terms, μ = h'c_μ and τ = h'c_τ, and c = (c_μ, c_τ). Nothing is assumed
of the outcome but that a few regression coefficients are nearly normal. Read the files in order:

    curves.py       the terms h, their averages and integrals, and the prior of c
    model.py        the probit, the flexible controls, and the arrays that the rest take
    instruments.py  the contrasts: the functions of the instruments that we regress on
    estimates.py    the regressions, their sandwich, and the moments m ~ N(A c, Σ)
    effects.py      any effect, as a linear function of c

Chapter 8's conditioning does the rest. In the shapes, n counts rows, k counts controls, and p
counts the probit's columns.
"""

from .curves import (
    DEGREE,
    QUANTILE,
    TERMS,
    TYPICAL,
    averages,
    corrected_integrals,
    floor_sd,
    generalised_residual,
    integrals,
    prior,
    terms,
    whole_integrals,
)
from .effects import Group, Linear, effect, everybody, linear, takers, total_gain
from .estimates import (
    Arm,
    Moments,
    condition_on_moments,
    moments,
    regress,
    sandwich,
)
from .instruments import choose_contrasts
from .model import Model, controls, flexible_terms, probit
