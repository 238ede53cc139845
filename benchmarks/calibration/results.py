"""The result files, one for each study, and the tables that are read from them."""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.calibration.ranks import LEVEL, holm, p_value

FOLDER = Path(__file__).parent / "results"

Results = dict[str, dict[str, Any]]


def save(name: str, result: dict[str, Any], folder: Path = FOLDER) -> None:
    """Write five significant figures, with each innermost list or record on one line."""
    rounded = json.loads(json.dumps(result), parse_float=lambda x: float(f"{float(x):.5g}"))
    text = re.sub(
        r"[\[{][^\[\]{}]*[\]}]",
        lambda flat: re.sub(r"\n *", "", re.sub(r",\n *", ", ", flat[0])),
        json.dumps(rounded, indent=1),
    )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.json").write_text(text + "\n", encoding="utf-8")


def load(names: list[str], folder: Path = FOLDER) -> Results:
    return {name: json.loads((folder / f"{name}.json").read_text("utf-8")) for name in names}


def rank_tests(results: Results) -> pd.DataFrame:
    """Every rank test by (study, quantity), with its ``p`` and its ``adjusted`` p.

    The library's tests are corrected as one family. The planted faults' form another.
    """
    rows = [
        (name, quantity, result["planted"], p_value(counts))
        for name, result in results.items()
        for quantity, counts in result.get("counts", {}).items()
    ]
    tests = pd.DataFrame(rows, columns=["study", "quantity", "planted", "p"])
    tests["adjusted"] = tests.groupby("planted")["p"].transform(holm)
    return tests.set_index(["study", "quantity"])


def coverage(results: Results) -> pd.DataFrame:
    """Every estimator's performance by (study, method, effect)."""
    rows = [
        {"study": name, "replications": result["replications"], **row}
        for name, result in results.items()
        for row in result.get("rows", [])
    ]
    found = pd.DataFrame(rows).set_index(["study", "method", "effect"])
    return found.assign(coverage=1 - found["missed"] / found["replications"])


def misfits(results: Results) -> pd.DataFrame:
    """For each misfit study, the shares of all samples that were refused and that missed."""
    rows = {}
    for name, result in results.items():
        if "refused" not in result:
            continue
        count = result["replications"]
        row = {"n": result["n"], "refused": result["refused"] / count}
        for effect, found in result["effects"].items():
            row[effect] = found["missed"] / count
            row[f"{effect} width"] = found["median_width"]
        rows[name] = row
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float)


def errors(incidents: dict[str, Any]) -> int:
    """How many fits raised an error."""
    return sum(map(len, incidents["errors"].values()))


def overview(results: Results) -> pd.DataFrame:
    """A row for each rank study: what became of its fits, and its least uniform quantity."""
    rows = {}
    for name, tests in rank_tests(results).groupby("study", sort=False):
        result, worst = results[name], tests["p"].idxmin()
        rows[name] = {key: result[key] for key in ("replications", "short_of_ess", "median_draws")}
        rows[name] |= {"errors": errors(result), "tests": len(tests), "worst": worst[1]}
        rows[name] |= {"rejected": int((tests["adjusted"] < LEVEL).sum()), **tests.loc[worst]}
    return pd.DataFrame.from_dict(rows, orient="index")


def failures(results: Results) -> list[str]:
    """What should never happen. Poor coverage is a finding about a model, and is not listed."""
    found = [f"{name}: every fit failed." for name, r in results.items() if r.get("counts") == {}]
    for name, row in overview(results).iterrows():
        if row["planted"] and not row["rejected"]:
            found.append(f"{name}: the planted fault went unnoticed.")
        elif row["rejected"] and not row["planted"]:
            found.append(f"{name}: the ranks of {row['worst']} are not uniform.")
    compared = results.get("dask", {}).get("studies", {})
    return found + [f"{n}: Dask differs." for n, c in compared.items() if c["here"] != c["dask"]]


def report(results: Results) -> str:
    """The main figures, for a terminal."""
    shown = [overview(results), misfits(results)]
    if any("rows" in result for result in results.values()):
        shown.append(coverage(results)[["coverage", "bias", "rmse", "warned", "unanswered"]])
    return "\n\n".join(t.to_string(float_format="{:.3g}".format) for t in shown if len(t))
