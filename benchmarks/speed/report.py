"""From the results file to the tables of docs/benchmarks.md."""

import re
from collections.abc import Iterator

from tabulate import tabulate

from benchmarks.speed.names import DEFAULT, LONG, LOW_RANK, MODELS, OURS, SOURCE, Row

Results = dict[str, Row]

# What a researcher would otherwise use, where that is not NUTS.
_USUAL = {"probit": "MCMCpack", "logit": "MCMCpack"}


def tables(results: Results) -> dict[str, str]:
    """Markdown for each marked place in the page."""
    return {
        "summary": _markdown(_summary(results)),
        "side_by_side": _markdown(_comparison(results, "side_by_side")),
        "floor": _markdown(_floor(results)),
        "sweeps": _markdown(_sweeps(results)),
        "wide": _markdown(_comparison(results, "wide")),
        "scaling": _markdown(_scaling(results)),
        "gp": _printed(results, "gp gp_mte"),
        "mte": _printed(results, "gp mte"),
        "machine": _machine(results),
    }


def _printed(results: Results, part: str) -> str:
    return results[part]["rows"][0]["table"] if part in results else _markdown()


def rewritten(page: str, parts: dict[str, str]) -> str:
    """Replace whatever stands between ``<!-- name -->`` and ``<!-- /name -->``."""
    for name, text in parts.items():
        found = re.search(f"<!-- {name} -->(.*)<!-- /{name} -->", page, re.DOTALL)
        if not found:
            raise ValueError(f"The page has lost its markers for the table {name!r}.")
        page = f"{page[: found.start(1)]}\n\n{text}\n\n{page[found.end(1) :]}"
    return page


def faults(model: str, rows: list[Row]) -> list[str]:
    """The samplers that failed the check of agreement."""
    return [
        f"{model}: '{row['sampler']}' is {row['z']:.1f} standard errors from our long run "
        f"(limit {row['limit']:.1f}), with R-hat {row['r_hat']:.3f}."
        for row in rows
        if not row.get("agrees", True)
    ]


def _summary(results: Results) -> Iterator[Row]:
    for model, rows in _study(results, "side_by_side"):
        rival, ours = _USUAL.get(model, LOW_RANK), rows[DEFAULT]
        best = max((row for name, row in rows.items() if name not in OURS), key=_rate)
        yield {
            "Model": f"`{model}`",
            "Default call, s": f"{ours['cpu']:.2f}",
            "ESS/s": f"{_rate(ours):,.0f}",
            "Usual peer": rival,
            "Lead over it": _lead(ours, rows[rival]),
            "Best peer": best["sampler"],
            "Lead over the best": _lead(ours, best),
        }


def _comparison(results: Results, study: str) -> Iterator[Row]:
    for model, rows in _study(results, study):
        for name, row in rows.items():
            low, high = row.get("range", (0, 0))
            spread = f" ({low:,.0f} to {high:,.0f})" if low < high else ""
            yield {
                "Model": f"`{model}`" if name == DEFAULT else "",
                "Sampler": name + (" (warned)" if row.get("warnings") else ""),
                "Draws": f"{row['draws']:,}",
                "Warm-up": f"{row['warm_up'] / row['passes']:.0%}" if row["warm_up"] else "",
                "CPU s": f"{row['cpu']:.2f}",
                "Wall s": f"{row['wall']:.2f}",
                "R-hat": f"{row['r_hat']:.3f}",
                "Gap (limit)": f"{row['z']:.1f} ({row['limit']:.1f})" if "z" in row else "",
                "Least ESS": f"{row['ess']:,.0f}",
                "Passes/ESS": f"{row['passes'] / row['ess']:.1f}",
                "ESS/s": f"{_rate(row):,.0f}{spread}",
                "Our lead": "" if name in OURS else _lead(rows[DEFAULT], row),
            }


def _floor(results: Results) -> Iterator[Row]:
    for model, rows in _study(results, "side_by_side"):
        one_pass = rows[DEFAULT]["one_pass"]
        yield {
            "Model": f"`{model}`",
            "One pass, µs": f"{1e6 * one_pass:.0f}",
            "Floor, ESS/s": f"{1 / one_pass:,.0f}",
            "Default call, times the floor": f"{1 / _rate(rows[DEFAULT]) / one_pass:.1f}",
            "Long run, times the floor": f"{1 / _rate(rows[LONG]) / one_pass:.1f}",
        }


def _sweeps(results: Results) -> Iterator[Row]:
    probit = dict(_study(results, "side_by_side")).get("probit", {})
    runs = [("probit", probit[name]) for name in (SOURCE, "MCMCpack", "bayesm") if probit]
    for model, row in runs + [(model, rows[SOURCE]) for model, rows in _study(results, "gibbs")]:
        yield {
            "Model": f"`{model}`",
            "Sampler": row["sampler"],
            "Sweeps": f"{row['passes']:,}",
            "CPU s": f"{row['cpu']:.1f}",
            "Wall s": f"{row['wall']:.1f}",
            "µs a sweep": f"{1e6 * row['cpu'] / row['passes']:,.0f}",
            "Least ESS": f"{row['ess']:,.0f}",
            "Peak MB": f"{row['megabytes']:,.0f}" if "megabytes" in row else "",
        }


def _scaling(results: Results) -> Iterator[Row]:
    for model in MODELS:
        for position, row in enumerate(results.get(f"scaling {model}", {}).get("rows", [])):
            yield {
                "Model": "" if position else f"`{model}`",
                "Rows": f"{row['rows']:,}",
                "CPU s": f"{row['cpu']:.2f}",
                "Wall s": f"{row['wall']:.2f}",
                "µs a row": f"{1e6 * row['cpu'] / row['rows']:.0f}",
                "Least ESS": f"{row['ess']:,.0f}",
                "`effects()`, CPU s": f"{row['effects']:.2f}",
                "Peak MB": f"{row['megabytes']:,.0f}",
            }


def _machine(results: Results) -> str:
    records = results.values()
    machines = sorted({record["machine"] for record in records})
    versions = sorted({f"{k} {v}" for record in records for k, v in record["versions"].items()})
    cpu, wall = (sum(record[clock] for record in records) / 60 for clock in ("cpu", "wall"))
    return (
        f"- Machine: {'; '.join(machines)}.\n"
        f"- Versions: {', '.join(sorted(versions, key=str.lower))}.\n"
        f"- All parts together: {cpu:.1f} CPU minutes and {wall:.1f} minutes of wall time."
    )


def _study(results: Results, study: str) -> Iterator[tuple[str, dict[str, Row]]]:
    """Each model that has been measured, with its rows by sampler."""
    for model in MODELS:
        if record := results.get(f"{study} {model}"):
            yield model, {row["sampler"]: row for row in record["rows"]}


def _rate(row: Row) -> float:
    return row["ess"] / row["cpu"]


def _lead(ours: Row, peer: Row) -> str:
    """Speeds are compared only between samplers that give the same answer."""
    return f"{_rate(ours) / _rate(peer):.1f}×" if ours["agrees"] and peer["agrees"] else "withheld"


def _markdown(rows: Iterator[Row] | tuple[()] = ()) -> str:
    table = list(rows)
    if not table:
        return "Not measured yet."
    align = ["left" if re.search("Model|Sampler|peer", head) else "right" for head in table[0]]
    return tabulate(table, "keys", "pipe", disable_numparse=True, colalign=align)
