"""The designs on which the defaults were chosen."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from bayestreat.arrays import Array
from benchmarks.calibration.designs.design import Column, Design, People, coin, lognormal, normal

Means = Callable[[People, Array], tuple[Array, Array]]


def control(c: People) -> Array:
    """The control x, or zero in a design that has none."""
    return c.get("x", np.zeros(1))


def constant(c: People, v: Array) -> tuple[Array, Array]:
    """With `small_normal` errors, the outcome's error has correlation 0.8 with resistance."""
    y0 = control(c) + 0.8 * v
    return y0, y0 + 1


def small_normal(rng: np.random.Generator, c: People) -> Array:
    return 0.6 * normal(rng, c)


def uniform(rng: np.random.Generator, c: People) -> Array:
    return rng.random(len(c["id"]))


def rising(c: People, v: Array) -> tuple[Array, Array]:
    """Those who resist most gain most: the MTE runs in a straight line from -0.5 to 1.5."""
    y0 = control(c) - 0.4 * v
    return y0, y0 - 0.5 + 2 * ndtr(v)


def tapering(c: People, v: Array) -> tuple[Array, Array]:
    """The MTE falls from 2, quickly at first."""
    y0 = control(c) - 0.5 * v
    return y0, y0 + 2 * (1 - ndtr(v)) ** 2


def wages(c: People, v: Array) -> tuple[Array, Array]:
    y0 = np.exp(0.3 * c["x"] + 0.2 * c["w"] - 0.3 * v)
    return y0, y0 * np.exp(0.2 - 0.15 * v)


def roy(c: People, v: Array) -> tuple[Array, Array]:
    x = control(c)
    return x + 0.4 * v, 1 + 1.5 * x - 0.4 * v


def u_shape(depth: float) -> Means:
    """The MTE is ``depth`` higher at either end than in the middle."""
    return lambda c, v: (control(c), 1 + 1.5 * control(c) + depth * (2 * ndtr(v) - 1) ** 2)


def levels(count: int) -> Column:
    return lambda rng, c: rng.integers(count, size=len(c["id"]))


def judges(count: int, spread: float) -> Callable[[People], Array]:
    """An index in which the judges' leniencies are evenly spread, with this deviation."""
    leniency = np.linspace(-1, 1, count) * np.sqrt(3) * spread
    return lambda c: 0.5 * c["x"] + leniency[c["z"]]


def _square(c: People, v: Array) -> tuple[Array, Array]:
    y0, y1 = roy(c, v)
    return y0 + 0.5 * c["x"] ** 2, y1 + 0.5 * c["x"] ** 2


def _binary(c: People, v: Array) -> tuple[Array, Array]:
    return ndtr(0.5 * c["x"] + 0.3 * v - 0.4), ndtr(0.6 * c["x"] - 0.4 * v + 0.3)


def _by_coin(c: People) -> Array:
    return 0.5 * c["x"] + c["z"] - 0.5


def _by_normal(c: People) -> Array:
    return 0.5 * c["x"] + 0.6 * c["z"]


def _curves() -> dict[str, Design]:
    """Six pairs of curves under two instruments, and two ways of sampling."""
    truths: dict[str, tuple[str, Means]] = {
        "none": ("No selection", u_shape(0)),
        "roy": ("Normal Roy", roy),
        "binary": ("Binary outcome", _binary),
        "square": ("Square left out", _square),
        "u": ("U shape", u_shape(2)),
        "deep_u": ("Deep U", u_shape(6)),
    }
    found = {}
    for kind, z, index in (("coin", coin, _by_coin), ("normal", normal, _by_normal)):
        for name, (label, means) in truths.items():
            error = None if name == "binary" else lognormal
            columns = {"x": normal, "z": z}
            found[f"{name}-{kind}"] = Design(f"{label}, {kind}", columns, index, means, error)
    found["weighted-coin"] = replace(found["roy-coin"], label="Weighted, coin", weighted=True)
    found["clustered-coin"] = replace(found["roy-coin"], label="60 clusters, coin", clusters=60)
    return found


def _first_stages() -> dict[str, Design]:
    """The effect is 1 for everybody, and the formula's probit is wrong or has many columns."""
    base = Design("", {"x": normal, "z": normal}, _by_normal, constant, small_normal, n=5000)
    skewed = replace(
        base,
        label="Lognormal instrument",
        columns={"x": normal, "z": lambda rng, c: np.exp(normal(rng, c))},
        index=lambda c: 0.5 * c["x"] + 0.6 * np.log(c["z"]),
    )
    bench = replace(
        base,
        label="100 judges, 50 cases each",
        columns={"x": normal, "z": lambda rng, c: c["id"] % 100},
        index=judges(100, 0.6),
        instruments="C(z)",
    )
    leniency = np.linspace(-0.5, 0.5, 8)
    keenness = 0.4 * np.exp(0.8 * ndtri((np.arange(24) + 0.5) / 24))
    generosity = 0.5 * ndtri((np.arange(16) + 0.5) / 16)
    strictness = np.log(2 * (np.arange(40) + 0.5) / 40) / 2
    return {
        "skewed": skewed,
        "skewed-large": replace(skewed, label="Lognormal instrument, 50,000 rows", n=50_000),
        "heteroskedastic": replace(
            base,
            label="Heteroskedastic choice",
            index=lambda c: (0.5 * c["x"] + 0.8 * c["z"]) / np.exp(0.7 * c["x"]),
        ),
        "judges-50": bench,
        "judges-100": replace(bench, label="100 judges, 100 cases each", n=10_000),
        "judges-by-charge": replace(
            base,
            label="8 judges, whose order varies by charge",
            columns={"x": coin, "z": levels(8)},
            index=lambda c: c["x"] - 0.5 + leniency[(c["z"] + 3 * c["x"].astype(int)) % 8],
            instruments="C(z)",
        ),
        "examiners": replace(
            base,
            label="40 examiners, a few very strict",
            columns={"x": normal, "z": lambda rng, c: (40 * uniform(rng, c) ** 1.5).astype(int)},
            index=lambda c: 0.4 * c["x"] + strictness[(c["z"] * 11 + 5) % 40] + 0.3,
            means=rising,
            instruments="C(z)",
            n=3000,
        ),
        "doctors": replace(
            base,
            label="24 doctors, a few very keen",
            columns={"x": normal, "z": lambda rng, c: (24 * uniform(rng, c) ** 1.3).astype(int)},
            index=lambda c: 0.4 * c["x"] + keenness[c["z"] * 5 % 24] - 0.9,
            means=tapering,
            error=lognormal,
            instruments="C(z)",
            n=6000,
        ),
        "offices": replace(
            base,
            label="16 offices, skewed wages",
            columns={
                "x": normal,
                "w": coin,
                "z": lambda rng, c: (16 * uniform(rng, c) ** 1.6).astype(int),
            },
            index=lambda c: 0.3 * c["x"] + generosity[c["z"] * 3 % 16] - 0.5,
            means=wages,
            error=lognormal,
            controls="x + w",
            instruments="C(z)",
            n=4000,
        ),
        "dependent": replace(
            base,
            label="Instrument follows a curved control",
            columns={"x": normal, "w": normal, "z": lambda rng, c: 0.7 * c["w"] + normal(rng, c)},
            means=lambda c, v: constant(c | {"x": c["x"] + 0.5 * c["w"] ** 2}, v),
            controls="x + w",
        ),
        "contradiction": replace(
            base,
            label="Two coins, one invalid",
            columns={"x": normal, "z": coin, "z2": coin},
            index=lambda c: 0.5 * c["x"] + 0.7 * (c["z"] + c["z2"] - 1),
            means=lambda c, v: constant(c, v + 0.3 / 0.8 * c["z2"]),
            instruments="z + z2",
            n=50_000,
            valid=False,
        ),
    }


def _limits() -> dict[str, Design]:
    return {
        "rare": Design(
            "Outcome of 1.5%",
            {"x": normal, "z": coin},
            _by_coin,
            lambda c, v: (ndtr(0.2 * c["x"] + 0.2 * v - 2.2), ndtr(0.2 * c["x"] + 0.2 * v - 2.3)),
            error=None,
            n=5000,
        ),
        "survival": Design(
            "Survival of 99.5%, no always-takers",
            {"z": coin},
            lambda c: np.where(c["z"] == 1, 0.84, -9.0),
            lambda c, v: (ndtr(2.65 - 0.3 * v), ndtr(3.0 - 0.3 * v)),
            error=None,
            n=24_000,
            controls="1",
        ),
    }


def _cells() -> dict[str, Design]:
    """For `gp_mte`: a coin, and no controls."""
    base = Design("", {"z": coin}, lambda c: c["z"] - 0.5, constant, small_normal, 2000)
    base = replace(base, controls="1", cells=True)
    large = replace(base, n=10_000)
    return {
        "cells-roy": replace(
            large, label="Normal Roy", means=lambda c, v: (0.6 * v, 1 - 0.6 * v), error=normal
        ),
        "cells-u": replace(large, label="U shape", means=u_shape(2), error=normal),
        "cells-deep_u": replace(large, label="Deep U", means=u_shape(6), error=normal),
        "cells-strong": replace(base, label="Strong instrument", index=lambda c: 2 * c["z"] - 1),
        "cells-f15": replace(base, label="F near 15", index=lambda c: 0.21 * c["z"] - 0.1),
        "cells-f5": replace(base, label="F near 5", index=lambda c: 0.115 * c["z"] - 0.1),
        "cells-clusters": replace(
            base, label="8 clusters", columns={"z": lambda rng, c: c["id"] % 2}, clusters=8
        ),
    }


def _shapes() -> dict[str, Design]:
    """Curves that pull the prior in opposite ways: two that turn back, and one that runs off."""
    base = Design(
        "MTE is a wave",
        {"x": normal, "z": normal},
        lambda c: 0.3 * c["x"] + 0.8 * c["z"],
        lambda c, v: (c["x"] - 0.3 * v, c["x"] - 0.3 * v + 1 + _wave(v)),
        small_normal,
        n=4000,
    )
    return {
        "wave": base,
        "selection_wave": replace(
            base,
            label="Selection is a wave",
            means=lambda c, v: (c["x"] + _wave(v), c["x"] + _wave(v) + 1),
        ),
        "steep": replace(
            base,
            label="Steep normal Roy",
            index=lambda c: 0.3 * c["x"] + 0.4 * c["z"],
            means=lambda c, v: (c["x"] + 0.5 * v, c["x"] + 1 - 1.5 * v),
        ),
    }


def _wave(v: Array) -> Array:
    return np.sin(2 * np.pi * ndtr(v))


CURVES = _curves() | _shapes()
FAULTS = _first_stages() | _limits() | _cells()
