"""Designs that were written after the defaults were chosen, to confirm them."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, ndtr

from bayestreat.arrays import Array
from benchmarks.calibration.designs.design import Design, People, coin, lognormal, normal
from benchmarks.calibration.designs.tuning import (
    constant,
    control,
    levels,
    rising,
    small_normal,
    tapering,
    uniform,
    wages,
)


def _laplace(rng: np.random.Generator, c: People) -> Array:
    return rng.laplace(size=len(c["id"])) / np.sqrt(2)


def _arch(c: People, v: Array) -> tuple[Array, Array]:
    y0 = control(c) + 0.3 * v
    return y0, y0 + 1.5 * np.sin(np.pi * ndtr(v))


def _kink(c: People, v: Array) -> tuple[Array, Array]:
    """Only the keener half gain anything."""
    y0 = control(c) + 0.5 * v
    return y0, y0 + 4 * np.maximum(0.5 - ndtr(v), 0)


def _by_site(c: People, v: Array) -> tuple[Array, Array]:
    y0 = np.sqrt(c["g"]) + 0.6 * v
    return y0, y0 + 2 - 0.4 * c["g"] - 0.4 * v


_BASE = Design("", {"x": normal, "z": normal}, lambda c: c["z"], constant, small_normal, n=3000)
_CELLS = replace(_BASE, controls="1", cells=True)

FIRST_STAGES = {
    "travel": replace(
        _BASE,
        label="Travel time, which grows with a control",
        columns={
            "x": normal,
            "w": normal,
            "z": lambda rng, c: rng.gamma(2, np.exp(0.3 * c["w"])),
        },
        index=lambda c: 0.4 * c["x"] + 1.5 * np.exp(-c["z"] / 2) - 0.8,
        means=wages,
        controls="x + w",
        n=5000,
    ),
    "steps": replace(
        _BASE,
        label="A subsidy that works in two steps",
        columns={"x": normal, "z": uniform},
        index=lambda c: 0.5 * c["x"] + 0.7 * (c["z"] > 0.2) + 0.7 * (c["z"] > 0.65) - 0.9,
        means=tapering,
    ),
    "eligible": replace(
        _BASE,
        label="Eligibility follows age, a bent outcome",
        columns={"x": normal, "w": uniform, "z": lambda rng, c: 1.0 * (uniform(rng, c) < c["w"])},
        index=lambda c: 0.3 * c["x"] + (0.6 + c["w"]) * c["z"] - 0.7,
        means=lambda c, v: constant(c | {"x": c["x"] + 2 * np.sin(3 * c["w"])}, v),
        controls="x + w",
    ),
    "mixed": replace(
        _BASE,
        label="Three valid instruments of three kinds",
        columns={"x": normal, "z": coin, "z2": lognormal, "z3": levels(3)},
        index=lambda c: 0.4 * c["x"] + 0.9 * c["z"] + np.tanh(c["z2"]) + 0.15 * c["z3"] ** 2 - 0.6,
        means=tapering,
        error=_laplace,
        instruments="z + z2 + C(z3)",
    ),
    "clinics": replace(
        _BASE,
        label="Nine clinics, 900 skewed costs",
        columns={"x": normal, "w": coin, "z": levels(9)},
        index=lambda c: 0.3 * c["w"] + 0.2 * c["x"] + 1.6 * (c["z"] * 4 % 9 / 8) ** 2 - 1,
        means=wages,
        error=lognormal,
        controls="x + w",
        instruments="C(z)",
        n=900,
    ),
    "camps": replace(
        _BASE,
        label="50 judges in two camps",
        columns={"x": normal, "z": levels(50)},
        index=lambda c: 0.3 * c["x"] + np.where(c["z"] % 5 == 0, 0.9, -0.3),
        means=_kink,
        instruments="C(z)",
    ),
}

OUTCOMES = {
    "sigmoid": replace(
        _BASE,
        label="MTE turns from gain to loss",
        index=lambda c: 0.4 * c["x"] + 0.6 * c["z"] + 0.3,
        means=lambda c, v: (c["x"] + 0.4 * v, c["x"] + 0.4 * v - np.tanh(1.5 * v)),
    ),
    "spending": replace(
        _BASE,
        label="Skewed spending, a falling instrument",
        columns={"x": normal, "w": coin, "z": normal},
        index=lambda c: 0.3 * c["x"] - 0.5 * c["z"] - 0.5,
        means=wages,
        error=lognormal,
        controls="x + w",
    ),
    "arrests": replace(
        _BASE,
        label="Outcome of 7%, no always-takers",
        columns={"x": normal, "z": coin},
        index=lambda c: np.where(c["z"] == 1, 0.3 * c["x"] - 0.1, -9.0),
        means=lambda c, v: (expit(0.5 * c["x"] + 0.5 * v - 2.7), expit(0.5 * c["x"] - 3.2)),
        error=None,
    ),
    "survey": replace(
        _BASE,
        label="Weights and 80 clusters, 800 people",
        columns={"x": normal, "z": coin},
        index=lambda c: 0.4 * c["x"] + 1.3 * c["z"] - 0.7,
        means=rising,
        n=800,
        clusters=80,
        by_cluster=False,
        weighted=True,
    ),
}

CELLS = {
    "cells-doses": replace(
        _CELLS,
        label="Three values, an arch",
        columns={"z": levels(3)},
        index=lambda c: 0.6 * c["z"] - 0.9,
        means=_arch,
    ),
    "cells-sites": replace(
        _CELLS,
        label="Five sites, unequal offers",
        columns={"g": levels(5), "z": lambda rng, c: 1.0 * (uniform(rng, c) < 0.8 - c["g"] / 7)},
        index=lambda c: 0.25 * c["g"] - 1.3 + c["z"] * (0.7 + 0.2 * c["g"]),
        means=_by_site,
        controls="g",
    ),
    "cells-draft": replace(
        _CELLS,
        label="Binary outcome, 75% always-takers",
        columns={"z": coin},
        index=lambda c: 0.7 + 0.6 * c["z"],
        means=lambda c, v: (ndtr(0.2 - 0.4 * v), ndtr(0.5 + 0.1 * v)),
        error=None,
        n=8000,
    ),
    "cells-schools": replace(
        _CELLS,
        label="14 clusters, a kink",
        columns={"z": lambda rng, c: c["id"] % 2},
        index=lambda c: 1.6 * c["z"] - 1,
        means=_kink,
        n=1400,
        clusters=14,
    ),
}

FRESH = FIRST_STAGES | OUTCOMES | CELLS
