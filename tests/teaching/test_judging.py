"""Right answers pass whatever the seed, and each usual mistake fails with its own hint."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from teaching.judging import LIMIT, expected, fault, hints, usual_mistakes
from teaching.moments import Moments, by_quadrature, of_draws
from teaching.questions import Mistake
from teaching.rates import verdicts
from teaching.sets import problem_sets

each_question = pytest.mark.parametrize(
    ("problems", "question"),
    [
        pytest.param(
            problems, question, id=question.name, marks=[pytest.mark.slow] * bool(question.draws)
        )
        for problems in problem_sets().values()
        for question in problems.questions
    ],
)
CURVES = problem_sets()["08-gp-mte"]


@each_question
def test_right_answers_pass_with_other_identifiers_and_seeds(problems, question):
    assert list(verdicts(problems, question, (), 3)) == [""] * 3


@each_question
def test_each_usual_mistake_fails_with_its_own_hint(problems, question):
    usual = usual_mistakes(question)
    assert len({hints(mistakes) for mistakes in usual}) == len(usual) >= 3
    for mistakes in usual:
        assert list(verdicts(problems, question, mistakes, 1)) == [hints(mistakes)]


def judged(change, memory=0.0, seed=0):
    """The verdict on an autoregression around an exact posterior, after `change`."""
    question = CURVES.questions[1]
    exact = expected(CURVES, question, "s001", ())
    noise = np.random.default_rng(seed).standard_normal((question.draws + 1000, 3))
    chain = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[1000:]
    draws = exact.mean + change(chain) @ np.linalg.cholesky(exact.covariance).T
    return fault(CURVES, question, "s001", [draws])


@given(st.floats(-0.5, 0.85), st.integers(0, 2**32))
def test_another_algorithm_passes_whatever_its_autocorrelation(memory, seed):
    assert judged(lambda chain: chain, memory, seed) == ""


def test_a_slow_or_stuck_chain_does_not_pass_by_its_large_error():
    assert "400 are needed" in judged(lambda chain: chain, memory=0.995)
    assert "400 are needed" in judged(lambda chain: np.repeat(chain[:50], 200, axis=0))
    assert "never changes" in judged(lambda chain: 0 * chain)


def test_one_wild_draw_does_not_buy_a_wide_tolerance():
    assert "standard errors" in judged(lambda chain: np.vstack([chain[1:], [[1e6, 1e6, 1e6]]]))


def test_an_unusual_mistake_is_located():
    assert judged(lambda chain: chain + np.array([0, 0, 0.5])).startswith("The mean of the last")
    assert judged(lambda chain: chain * [1, 1, 2]).startswith("The variance of the last")
    derivation = CURVES.questions[0]
    answers = [np.add(derivation.solution(**call), [0, 0, 1]) for call in derivation.calls("s001")]
    assert fault(CURVES, derivation, "s001", answers) == "Wrong values for their covariance."


def test_right_margins_with_a_wrong_correlation_fail():
    question = CURVES.questions[1]
    draws = question.solution(**question.calls("s001")[0])
    shuffled = np.random.default_rng(0).permuted(draws, axis=0)
    assert fault(CURVES, question, "s001", [shuffled]).startswith("The covariance of")


def test_another_students_draws_fail():
    question = CURVES.questions[1]
    assert fault(CURVES, question, "s001", [question.solution(**question.calls("s002")[0])])


def test_the_standard_errors_are_those_of_repeated_chains():
    noise = np.random.default_rng(0).standard_normal((100, 4000, 1))
    chains = signal.lfilter([0.8], [1, -0.6], noise, axis=1)
    gaps = np.array([of_draws(chain).gaps(Moments(np.zeros(1), np.eye(1))) for chain in chains])
    assert gaps.max() < LIMIT
    np.testing.assert_allclose(np.sqrt((gaps**2).mean(axis=0)), 1, atol=3 / np.sqrt(200))


@given(st.floats(3, 30), st.floats(-0.9, 0.9))
def test_quadrature_finds_the_moments_of_a_skewed_density(shape, slope):
    def log_density(point):  # the log of a gamma, and a normal around a multiple of it
        return shape * point[:, 0] - np.exp(point[:, 0]) - (point @ [-slope, 1]) ** 2 / 2

    found = by_quadrature(log_density, 2, lambda p: np.c_[np.exp(p[:, 0]), p @ [-slope, 1]])
    np.testing.assert_allclose(found.values, [[shape, 0], [shape, 0], [0, 1]], 1e-4, 1e-4)


def test_a_mistake_that_no_longer_matches_its_solution_is_refused():
    with pytest.raises(ValueError, match="once in brownian_cells"):
        CURVES.cell(CURVES.questions[0], [Mistake("absent", "", "")])
