"""Designs that were written after the defaults were chosen, to confirm them."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, ndtr, ndtri

from bayestreat.arrays import Array
from benchmarks.calibration.designs.design import Design, People, coin, lognormal, normal
from benchmarks.calibration.designs.tuning import constant, control, levels, small_normal


def _uniform(rng: np.random.Generator, c: People) -> Array:
    return rng.random(len(c["id"]))


def _student(rng: np.random.Generator, c: People) -> Array:
    return rng.standard_t(3, len(c["id"])) / np.sqrt(3)


def _falling(c: People, v: Array) -> tuple[Array, Array]:
    """The MTE falls in a straight line from 2 to 0."""
    y0 = control(c) + 0.5 * v
    return y0, y0 + 2 - 2 * ndtr(v)


def _wave(c: People, v: Array) -> tuple[Array, Array]:
    y0 = control(c) - 0.3 * v
    return y0, y0 + 1 + np.sin(2 * np.pi * ndtr(v))


def _bent(c: People, v: Array) -> tuple[Array, Array]:
    """The outcome is far from linear in both controls."""
    y0 = np.exp(0.7 * c["x"]) + 2 * (np.abs(c["w"]) > 1) + c["x"] * c["w"] + 0.8 * v
    return y0, y0 + 1


def _earnings(c: People, v: Array) -> tuple[Array, Array]:
    y0 = np.exp(0.4 * c["x"] - 0.5 * v)
    return y0, 1.3 * y0


def _by_group(c: People, v: Array) -> tuple[Array, Array]:
    """Both the effect and the selection grow from one group to the next."""
    y0 = c["g"] + 0.3 * c["g"] * v
    return y0, y0 + 0.5 * c["g"] - 0.3 * v


_BASE = Design("", {"x": normal, "z": normal}, lambda c: c["z"], constant, small_normal, n=4000)
_CELLS = replace(_BASE, controls="1", cells=True)
_LENIENCY = ndtri((np.arange(60) + 0.5) / 60)

FIRST_STAGES = {
    "distance": replace(
        _BASE,
        label="Take-up decays with distance",
        columns={"x": normal, "z": lambda rng, c: rng.exponential(size=len(c["id"])) ** 2},
        index=lambda c: ndtri(0.1 + 0.8 * np.exp(-c["z"]) * expit(1 + c["x"])),
        means=_falling,
    ),
    "threshold": replace(
        _BASE,
        label="Take-up jumps, written as a line",
        columns={"x": normal, "z": _uniform},
        index=lambda c: 0.4 * c["x"] + 1.2 * (c["z"] > 0.6) - 0.5,
    ),
    "hump": replace(
        _BASE,
        label="Take-up rises and then falls",
        index=lambda c: 0.3 * c["x"] + 0.7 * c["z"] - 0.3 * c["z"] ** 2,
    ),
    "bent": replace(
        _BASE,
        label="Both equations bent in two controls",
        columns={"x": normal, "w": normal, "z": coin},
        index=lambda c: 0.4 * c["x"] * c["w"] + 0.5 * np.abs(c["w"]) + c["z"] - 0.9,
        means=_bent,
        controls="x + w",
        n=10_000,
    ),
    "dependent": replace(
        _BASE,
        label="Instrument depends on the control",
        columns={"x": normal, "z": lambda rng, c: 1.0 * (normal(rng, c) < c["x"])},
        index=lambda c: 0.3 * c["x"] + 1.1 * c["z"] - 0.6,
        means=_earnings,
        error=lognormal,
    ),
    "subgroup": replace(
        _BASE,
        label="Instrument moves one group only",
        columns={"x": normal, "w": coin, "z": coin},
        index=lambda c: 0.4 * c["x"] + 1.5 * c["z"] * c["w"] - 0.5,
        means=_falling,
        controls="x + w",
    ),
    "three": replace(
        _BASE,
        label="Three valid instruments",
        columns={"x": normal, "z": coin, "z2": normal, "z3": coin},
        index=lambda c: 0.4 * c["x"] + 0.8 * c["z"] + 0.4 * c["z2"] + 0.3 * c["z3"] - 0.6,
        means=_falling,
        error=_student,
        instruments="z + z2 + z3",
    ),
    "uneven": replace(
        _BASE,
        label="60 judges, uneven caseloads",
        columns={"x": normal, "z": lambda rng, c: (60 * _uniform(rng, c) ** 2).astype(int)},
        index=lambda c: 0.4 * c["x"] + 0.4 * _LENIENCY[c["z"] * 7 % 60],
        means=_falling,
        instruments="C(z)",
    ),
    "shifts": replace(
        _BASE,
        label="20 judges, assigned by shift",
        columns={"x": normal, "z": lambda rng, c: c["id"] % 20},
        index=lambda c: 0.4 * c["x"] + 0.5 * _LENIENCY[3 * c["z"] + 1],
        instruments="C(z)",
        clusters=400,
    ),
}

OUTCOMES = {
    "wave": replace(
        _BASE, label="MTE is a wave", index=lambda c: 0.3 * c["x"] + 0.8 * c["z"], means=_wave
    ),
    "spread": replace(
        _BASE,
        label="Selection grows with the control",
        index=lambda c: 0.5 * c["x"] + 0.6 * c["z"],
        means=lambda c, v: constant(c, v * np.exp(0.4 * c["x"])),
        error=_student,
    ),
    "offer": replace(
        _BASE,
        label="No always-takers, skewed earnings",
        columns={"x": normal, "z": coin},
        index=lambda c: np.where(c["z"] == 1, 0.3 * c["x"] + 0.2, -9.0),
        means=_earnings,
        error=lognormal,
    ),
    "common": replace(
        _BASE,
        label="Outcome of 96%",
        index=lambda c: 0.3 * c["x"] + 0.5 * c["z"] + 0.3,
        means=lambda c, v: (expit(3 + 0.5 * c["x"] + 0.4 * v), expit(3.6 + 0.5 * c["x"] - 0.2 * v)),
        error=None,
    ),
    "small": replace(
        _BASE,
        label="400 people",
        columns={"x": normal, "z": coin},
        index=lambda c: 0.4 * c["x"] + 1.2 * c["z"] - 0.6,
        means=_falling,
        error=lognormal,
        n=400,
    ),
    "scarce": replace(
        _BASE,
        label="6% offered, take-up 4% or 13%",
        columns={"z": lambda rng, c: 1.0 * (_uniform(rng, c) < 0.06)},
        index=lambda c: np.where(c["z"] == 1, -1.13, -1.75),
        controls="1",
    ),
}

CELLS = {
    "cells-five": replace(
        _CELLS,
        label="Five values, a wave",
        columns={"z": levels(5)},
        index=lambda c: 0.4 * c["z"] - 0.8,
        means=_wave,
        error=lognormal,
    ),
    "cells-groups": replace(
        _CELLS,
        label="Six groups, unequal offers",
        columns={"g": levels(6), "z": lambda rng, c: 1.0 * (_uniform(rng, c) < 0.15 + c["g"] / 8)},
        index=lambda c: 0.2 * c["g"] - 1.2 + c["z"] * (1.4 - 0.15 * c["g"]),
        means=_by_group,
        controls="g",
    ),
    "cells-lottery": replace(
        _CELLS,
        label="Lottery, binary outcome",
        columns={"z": coin},
        index=lambda c: 0.75 * c["z"] - 1.05,
        means=lambda c, v: (ndtr(-0.9 - 0.2 * v), ndtr(-0.9 - 0.5 * v)),
        error=None,
        n=17_000,
    ),
    "cells-villages": replace(
        _CELLS,
        label="20 clusters",
        columns={"z": lambda rng, c: c["id"] % 2},
        index=lambda c: 1.4 * c["z"] - 0.7,
        means=_falling,
        clusters=20,
    ),
}

FRESH = FIRST_STAGES | OUTCOMES | CELLS
