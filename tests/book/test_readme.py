"""What a newcomer types first."""

import re

import pytest

import bayestreat as bt
from bayestreat.simulate import prototypical
from benchmarks import panel_periods
from tools.project import ROOT, read

README = read(ROOT / "README.md")
CALLS = re.findall(r"`(bt\.\w+\([^`]*data=df[^`]*)`", README)


def test_the_five_line_fit_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1], {})
    assert "LATE" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS, ids=[call.partition("(")[0] for call in CALLS])
def test_each_call_in_the_table_fits(call):
    df = prototypical(2000, seed=1, binary_instrument=True, strength=2)
    if "roy_panel" in call:
        df = panel_periods.simulate(periods=4, seed=1, confounding=0.6).rename(
            columns={"t": "year"}
        )
    seeded = call if "heckman" in call else f"{call[:-1]}, seed=1)"
    assert len(eval(seeded, {"bt": bt, "df": df}).effects()) > 0


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *(ROOT / "docs").glob("*.md")], ids=lambda p: p.name
)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^)#]+)\)", read(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []
