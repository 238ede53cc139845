"""From the results file to the tables of docs/benchmarks.md and benchmarks/results.md."""

import re
from collections.abc import Iterator

from tabulate import tabulate

from benchmarks.speed.names import CASES, DEFAULT, MODELS, OURS, PEERS, SOURCE, Row

Results = dict[str, Row]


def summary(results: Results) -> dict[str, str]:
    """Markdown for each marked place in the manual's page."""
    return {"summary": _markdown(_summary(results)), "machine": _machine(results)}


def detail(results: Results) -> dict[str, str]:
    """The same for the page of full tables."""
    return {
        "side_by_side": _markdown(_side_by_side(results)),
        "sweeps": _markdown(_sweeps(results)),
        "cases": _markdown(_cases(results)),
        "scaling": _markdown(_scaling(results)),
        "first": _markdown(_first(results)),
        "gp": _printed(results, "gp gp_mte"),
        "mte": _printed(results, "gp mte"),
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


def faults(part: str, rows: list[Row]) -> list[str]:
    """The samplers that failed the check of agreement, but for peers that fell short of mixing."""
    return [
        f"{part}: '{row['sampler']}' is {row['z']:.1f} standard errors from our long run "
        f"(limit {row['limit']:.1f}), with R-hat {row['r_hat']:.3f}."
        for row in rows
        if not row.get("agrees", True) and "shortfall" not in row
    ]


def _summary(results: Results) -> Iterator[Row]:
    """Our lead over the peer with the most ESS/s, whether or not that peer has mixed."""
    leads: dict[str, Row] = {}
    for study, case in CASES.items():
        for model, rows in _study(results, study):
            best = max((rows[name] for name in PEERS if name in rows), key=_rate)
            leads.setdefault(model, {})[case] = _lead(rows[DEFAULT], best)
    for model in filter(leads.__contains__, MODELS):
        yield {"Model": f"`{model}`"} | dict.fromkeys(CASES.values(), "") | leads[model]


def _side_by_side(results: Results) -> Iterator[Row]:
    for model, rows in _study(results, "side_by_side"):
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


def _cases(results: Results) -> Iterator[Row]:
    """A line for each case. The gap is the largest among samplers that have mixed."""
    for study, case in list(CASES.items())[1:]:
        for position, (model, rows) in enumerate(_study(results, study)):
            ours = rows[DEFAULT]
            gap = max(row["z"] for row in rows.values() if "z" in row and "shortfall" not in row)
            yield {
                "Data": "" if position else case,
                "Model": f"`{model}`" + (" (warned)" if ours.get("warnings") else ""),
                "Our call, s": f"{ours['cpu']:.2f}",
                "Gap (limit)": f"{gap:.1f} ({ours['limit']:.1f})",
                "Ours, ESS/s (R-hat)": _rate_and_mixing(ours),
            } | {name: _rate_and_mixing(rows[name]) if name in rows else "" for name in PEERS}


def _rate_and_mixing(row: Row) -> str:
    rate = f"{_rate(row):,.0f}" if _rate(row) >= 10 else f"{_rate(row):.1f}"
    shortfall = f", {row['shortfall']}" if "shortfall" in row else ""
    return f"{rate} ({row['r_hat']:.3f}{shortfall})"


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
            added = row["megabytes"] - row["baseline"] if "baseline" in row else None
            yield {
                "Model": "" if position else f"`{model}`",
                "Rows": f"{row['rows']:,}",
                "CPU s": f"{row['cpu']:.2f}",
                "µs a row": f"{1e6 * row['cpu'] / row['rows']:.0f}",
                "Least ESS": f"{row['ess']:,.0f}",
                "`effects()`, s": f"{row['effects']:.2f}",
                "`mte()`, s": f"{row['mte']:.2f}" if "mte" in row else "",
                "Peak MB": f"{row['megabytes']:,.0f}",
                "Above baseline": "" if added is None else f"{added:,.0f}",
                "Bytes a row": "" if added is None else f"{1e6 * added / row['rows']:,.0f}",
            }


def _first(results: Results) -> Iterator[Row]:
    for part in sorted(results):
        study, model = part.split()
        if study == "first":
            [row] = results[part]["rows"]
            yield {
                "Model": f"`{model}`",
                "Nothing compiled, s": f"{row['empty']:.1f}",
                "Later processes, s": f"{row['filled']:.1f}",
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
    """No lead stands against a sampler that gives another answer, and a shortfall is named."""
    if not (ours["agrees"] and (peer["agrees"] or "shortfall" in peer)):
        return "withheld"
    shortfall = f" (peer {peer['shortfall']})" if "shortfall" in peer else ""
    return f"{_rate(ours) / _rate(peer):,.1f}×{shortfall}"


def _markdown(rows: Iterator[Row] | tuple[()] = ()) -> str:
    table = list(rows)
    if not table:
        return "Not measured yet."
    align = ["left" if re.search("Model|Sampler|Data", head) else "right" for head in table[0]]
    return tabulate(table, "keys", "pipe", disable_numparse=True, colalign=align)
