"""Designs that were written after the defaults were chosen, to confirm them."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, ndtr, ndtri

from bayestreat.arrays import Array
from benchmarks.calibration.designs.design import Design, People, coin, lognormal, normal
from benchmarks.calibration.designs.tuning import constant, control, levels, small_normal


def _uniform(rng: np.random.Generator, c: People) -> Array:
    return rng.random(len(c["id"]))


def _laplace(rng: np.random.Generator, c: People) -> Array:
    return rng.laplace(size=len(c["id"])) / np.sqrt(2)


def _rising(c: People, v: Array) -> tuple[Array, Array]:
    """Those who resist most gain most: the MTE runs in a straight line from -0.5 to 1.5."""
    y0 = control(c) - 0.4 * v
    return y0, y0 - 0.5 + 2 * ndtr(v)


def _arch(c: People, v: Array) -> tuple[Array, Array]:
    y0 = control(c) + 0.3 * v
    return y0, y0 + 1.5 * np.sin(np.pi * ndtr(v))


def _kink(c: People, v: Array) -> tuple[Array, Array]:
    """Only the keener half gain anything."""
    y0 = control(c) + 0.5 * v
    return y0, y0 + 4 * np.maximum(0.5 - ndtr(v), 0)


def _wages(c: People, v: Array) -> tuple[Array, Array]:
    y0 = np.exp(0.3 * c["x"] + 0.2 * c["w"] - 0.3 * v)
    return y0, y0 * np.exp(0.2 - 0.15 * v)


def _by_site(c: People, v: Array) -> tuple[Array, Array]:
    y0 = np.sqrt(c["g"]) + 0.6 * v
    return y0, y0 + 2 - 0.4 * c["g"] - 0.4 * v


_BASE = Design("", {"x": normal, "z": normal}, lambda c: c["z"], constant, small_normal, n=3000)
_CELLS = replace(_BASE, controls="1", cells=True)
_LENIENCY = np.log(2 * (np.arange(40) + 0.5) / 40) / 2

FIRST_STAGES = {
    "price": replace(
        _BASE,
        label="A price with a Pareto tail",
        columns={"x": normal, "z": lambda rng, c: 1 + rng.pareto(1.5, len(c["id"]))},
        index=lambda c: 0.4 * c["x"] + 2 / c["z"] - 1.2,
    ),
    "plateau": replace(
        _BASE,
        label="Take-up levels off at 20% and 70%",
        index=lambda c: ndtri(0.2 + 0.5 * expit(3 * c["z"] + c["x"])),
        means=_rising,
    ),
    "count": replace(
        _BASE,
        label="A count, stronger for one sex",
        columns={"x": normal, "w": coin, "z": lambda rng, c: rng.poisson(2, len(c["id"])) * 1.0},
        index=lambda c: 0.3 * c["x"] + (0.4 + 0.6 * c["w"]) * np.sqrt(c["z"]) - 0.9,
        means=_wages,
        error=lognormal,
        controls="x + w",
    ),
    "confounded": replace(
        _BASE,
        label="Instrument grows with the control",
        columns={"x": normal, "z": lambda rng, c: np.exp(0.5 * c["x"] + 0.7 * normal(rng, c))},
        index=lambda c: 0.2 * c["x"] + 0.8 * np.log(c["z"]),
    ),
    "pair": replace(
        _BASE,
        label="Two valid instruments that interact",
        columns={"x": normal, "z": coin, "z2": _uniform},
        index=lambda c: 0.4 * c["x"] + 0.5 * c["z"] + c["z2"] + c["z"] * c["z2"] - 1,
        means=_kink,
        error=_laplace,
        instruments="z + z2",
    ),
    "examiners": replace(
        _BASE,
        label="40 examiners, a few very strict",
        columns={"x": normal, "z": lambda rng, c: (40 * _uniform(rng, c) ** 1.5).astype(int)},
        index=lambda c: 0.4 * c["x"] + _LENIENCY[(c["z"] * 11 + 5) % 40] + 0.3,
        means=_rising,
        instruments="C(z)",
    ),
}

OUTCOMES = {
    "arch": replace(
        _BASE, label="MTE is an arch", index=lambda c: 0.4 * c["x"] + 0.7 * c["z"], means=_arch
    ),
    "kink": replace(
        _BASE,
        label="MTE has a kink, 30% treated",
        index=lambda c: 0.3 * c["x"] + 0.5 * c["z"] - 0.6,
        means=_kink,
        error=lognormal,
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
        means=_rising,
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
        columns={"g": levels(5), "z": lambda rng, c: 1.0 * (_uniform(rng, c) < 0.8 - c["g"] / 7)},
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
