"""The benchmark's check of agreement, its command line and its tables. Nothing here is timed."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.speed import __main__ as command
from benchmarks.speed import cases, environment, report
from benchmarks.speed.measure import Run, compared, judged
from benchmarks.speed.names import DEFAULT, INFORMED, LONG, LOW_RANK, MODELS


def normal_run(seed, mean=0.0, sd=1.0, repeats=1, sampler="peer", cpu=1.0):
    a, b = np.random.default_rng(seed).standard_normal((2, 1, 4000))
    return Run(
        sampler,
        {"a": a, "b": mean + sd * b[:, : 4000 // repeats].repeat(repeats, 1)},
        cpu,
        cpu,
        4000,
    )


def tables(results):
    return report.summary(results) | report.detail(results)


def results_with(*peers, study="side_by_side"):
    long = normal_run(0, sampler=LONG)
    rows = [compared(normal_run(1, sampler=DEFAULT), long), long.figures()]
    record = {"rows": rows + [judged(peer, long) for peer in peers], "cpu": 1, "wall": 1}
    return {f"{study} roy_joint": record | {"machine": "any", "versions": {}}}


@given(st.floats(-1e3, 1e3), st.floats(1e-6, 1e6))
def test_the_gap_does_not_depend_on_units(shift, scale):
    usual = compared(normal_run(1), normal_run(2))
    moved = compared(*(normal_run(seed, shift * scale, scale) for seed in (1, 2)))
    assert moved["agrees"]
    assert moved["z"] == pytest.approx(usual["z"], rel=1e-6)


@pytest.mark.parametrize("fault", [{"mean": 0.15}, {"sd": 1.1}])
def test_a_wrong_mean_or_spread_is_caught(fault):
    assert not compared(normal_run(1, **fault), normal_run(2))["agrees"]


def test_a_chain_that_has_not_mixed_cannot_agree():
    row = compared(normal_run(1, mean=np.linspace(-1, 1, 4000), sd=0.8), normal_run(2))
    assert row["z"] < row["limit"]
    assert not row["agrees"]


def test_the_slowest_parameter_sets_the_ess():
    figures = normal_run(1, repeats=10).figures()
    assert figures["slowest"] == "b"
    assert figures["ess"] == pytest.approx(400, rel=0.25)


def test_runs_must_name_the_same_parameters():
    with pytest.raises(ValueError, match="different parameters"):
        compared(Run("peer", {"a": np.ones((1, 10))}, 1, 1, 1), normal_run(1))


def test_a_lead_is_shown_only_after_agreement():
    right = results_with(normal_run(1, sampler=LOW_RANK, cpu=12))
    wrong = results_with(normal_run(1, mean=0.5, sampler=LOW_RANK, cpu=12))
    for table in ("summary", "side_by_side"):
        assert "12.0×" in tables(right)[table]
        assert "×" not in tables(wrong)[table]
    assert not report.faults("roy_joint", right["side_by_side roy_joint"]["rows"])
    assert LOW_RANK in report.faults("roy_joint", wrong["side_by_side roy_joint"]["rows"])[0]


def test_the_summary_takes_the_fastest_peer_of_each_case():
    slow, fast = normal_run(1, sampler=LOW_RANK, cpu=12), normal_run(1, sampler=INFORMED, cpu=3)
    results = results_with(slow) | results_with(slow, fast, study="factor")
    cells = tables(results)["summary"].splitlines()[-1].split("|")[2:-1]
    assert [cell.strip() for cell in cells] == ["12.0×", "", "", "3.0×", ""]


def test_a_peer_that_has_not_mixed_is_shown_as_such_and_is_no_fault():
    drifting = normal_run(1, mean=np.linspace(0, 3, 4000), sampler=LOW_RANK)
    results = results_with(drifting, study="wide")
    assert not report.faults("wide", results["wide roy_joint"]["rows"])
    for table in ("summary", "cases"):
        assert "not mixed" in tables(results)[table]
    assert report.faults("wide", [compared(drifting, normal_run(0))]), "ours must mix"


def test_only_a_known_mode_left_unvisited_excuses_a_mixed_peer():
    both = normal_run(0, mean=10.0 * (np.arange(4000) % 8 == 0))
    assert judged(normal_run(1), both, two_modes=True)["shortfall"] == "missed a mode"
    assert report.faults("real", [judged(normal_run(1), both)])
    lopsided = normal_run(1, mean=10.0 * (np.arange(4000) % 4 == 0))
    assert report.faults("real", [judged(lopsided, both, two_modes=True)])


def test_rewriting_keeps_the_prose():
    page = "Before.\n<!-- a -->old<!-- /a -->\nAfter."
    expected = "Before.\n<!-- a -->\n\n\\1\n\n<!-- /a -->\nAfter."
    assert report.rewritten(page, {"a": "\\1"}) == expected
    with pytest.raises(ValueError, match="lost its markers"):
        report.rewritten(page, {"b": "new"})


def test_the_page_shows_the_stored_figures():
    results = json.loads(command.RESULTS.read_text())
    assert set(results) == {" ".join(part) for part in command.chosen([])}
    for page, parts in [(command.SUMMARY, report.summary), (command.DETAIL, report.detail)]:
        assert report.rewritten(page.read_text(), parts(results)) == page.read_text()


def test_the_halves_make_the_whole():
    first, second = (command.chosen(["--half", half]) for half in "12")
    assert sorted(first + second) == sorted(command.chosen([]))
    assert command.chosen(["--studies", "wide", "--models", "logit"]) == [("wide", "logit")]


def test_an_empty_choice_is_refused(capsys):
    with pytest.raises(SystemExit):
        command.chosen(["--studies", "gp", "--models", "logit"])
    assert "no study fits" in capsys.readouterr().err


def test_without_r_the_command_says_so_and_runs_the_rest(monkeypatch, tmp_path, capsys):
    for name in ("SUMMARY", "DETAIL"):
        (tmp_path / name).write_text(getattr(command, name).read_text())
        monkeypatch.setattr(command, name, tmp_path / name)
    record = results_with(normal_run(1, sampler=LOW_RANK))["side_by_side roy_joint"]
    monkeypatch.setattr("os.environ", {"PATH": str(tmp_path)})
    monkeypatch.setattr(environment, "install_nutpie", dict)
    monkeypatch.setattr(command, "_measure", lambda study, model: record)
    monkeypatch.setattr(command, "RESULTS", tmp_path / "speed.json")
    with pytest.raises(SystemExit, match="for want of R"):
        command.main(["--studies", "side_by_side", "--models", "probit", "roy_joint"])
    assert "r-cran-mcmcpack" in capsys.readouterr().out
    assert list(json.loads(command.RESULTS.read_text())) == ["side_by_side roy_joint"]


@pytest.mark.parametrize("model", MODELS)
def test_a_wide_case_has_forty_covariates_in_each_equation(model):
    case = cases.simulated(model, 200, covariates=40)
    assert case.data[case.x].shape == case.data[case.w].shape == (200, 40)


@pytest.mark.parametrize("model", MODELS)
def test_a_factor_has_unequal_levels_that_each_arm_shares(model):
    data = cases.simulated(model, 4000, levels=50).data
    sizes = data["g"].value_counts()
    assert (data.groupby("d")["g"].nunique() == 50).all()
    assert sizes.max() > 4 * sizes.min()
    if model == "roy_panel":
        assert (data.groupby("id")["g"].nunique() == 1).all()
