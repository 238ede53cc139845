"""The default route to a posterior, shared by every model.

Find the modes, fit a proposal around them, widen it to any arm that it misses, and resample its
points by their importance weights. If the weights show that the proposal failed, refit it once,
then turn to tempering or, for one peak in many dimensions, to Hamiltonian Monte Carlo.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayestreat.arrays import Array, LogDensity, blocks
from bayestreat.mcmc import arms, hamiltonian, progress, tempering
from bayestreat.mcmc.adaptation import Pilot, adapt, efficiency
from bayestreat.mcmc.chains import Settings, one_thread
from bayestreat.mcmc.evidence import Evidence, log_mean, pareto_k
from bayestreat.mcmc.mixture import Mixture
from bayestreat.mcmc.modes import Mode, centred, find_modes
from bayestreat.mcmc.target import Derivative, Target
from bayestreat.memory import check_memory

_LEAST_PROPOSALS = 1000  # enough to judge the proposal, however few draws are wanted
_MOST_VALUES = 2**25  # in all their coordinates
_ENOUGH = 0.7  # effective proposals for each draw
_MOST_REPEATS = 15
_NEGLIGIBLE = 25.0  # log units of mass below the best mode
_FAILED = "since the fitted proposal failed its checks"
_WIDE = 30  # parameters, beyond which tempering is too slow for a single peak
_SEARCHES = 4  # for missed arms, in each attempt


@dataclass(frozen=True, eq=False)
class Sampled:
    """``points`` has shape (chain, draw, k); ``masses`` are the shares of ``modes``."""

    points: Array
    evidence: Evidence
    method: str
    diagnostics: dict[str, float]
    modes: list[Mode]
    masses: Array

    @property
    def notes(self) -> list[str]:
        """What a reader of the fit should know about the posterior's shape."""
        shares = [f"{mass:.0%}" for mass in self.masses if mass >= 0.005]
        if len(shares) < 2:
            return []
        return [
            f"The posterior has {len(shares)} modes, with masses {', '.join(shares)}. "
            "A mean can fall between them: look at fit.plot_density()."
        ]


def sample(
    log_density: LogDensity,
    starts: Array,
    settings: Settings,
    *,
    gradient: Derivative | None = None,
    hessian: Derivative | None = None,
) -> Sampled:
    """Draw from ``exp(log_density)`` and estimate its integral.

    ``log_density`` takes a batch of points on an unconstrained, roughly unit scale, and
    ``starts`` has a row for each place to begin the mode search. The derivatives are those of a
    `Target`; with tens of parameters they save most of the time.
    """
    k = np.shape(starts)[-1]
    total = settings.chains * (settings.burn + settings.draws)
    check_memory(total * k, f"Keeping {total:,} draws of {k} parameters")
    with one_thread(), progress.bar(None, "Fitting the proposal", settings.progress) as bar:
        target = Target(log_density, gradient, hessian, bar.update)
        modes = find_modes(target, starts)
        modes = [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE]
        first = Mixture.at([centred(settings.rng("centre"), target, mode) for mode in modes])
        proposal, pilot = first, Pilot(np.empty((0, k)))
        wide = gradient is not None and k > _WIDE and len(modes) == 1
        for attempt in range(2):
            run = settings.derive(f"attempt {attempt}")
            proposal, quality = adapt(run.rng("pilot"), target, proposal, pilot, patient=not wide)
            if wide and not quality.covers:
                break
            rng = run.rng("arms")
            for _ in range(_SEARCHES):
                if not (found := arms.widen(rng, target, proposal, quality.thinning, pilot)):
                    break
                proposal, pilot = found
                proposal, quality = adapt(rng, target, proposal, pilot, patient=not wide)
            else:
                break  # every search has found more, so no mixture is to be trusted
            if not quality.covers:
                if pilot.steady:
                    continue
                break  # it has been creeping along a ridge, and may take a part for the whole
            count = max(round(total * quality.thinning), _LEAST_PROPOSALS)
            bar.total, bar.desc = bar.n + count, "Sampling"
            if sampled := _resampled(target, proposal, count, run, pilot, modes):
                return sampled
        bar.total, bar.desc = None, "Sampling" if wide else "Tempering"
        if wide:
            draws, evidence, rate = hamiltonian.run(target, first, settings)
            method = f"Hamiltonian Monte Carlo, {_FAILED}"
            return Sampled(draws, evidence, method, {"acceptance": rate}, modes, np.ones(1))
        return _tempered(target, proposal, settings, modes)


def _resampled(
    target: Target,
    proposal: Mixture,
    count: int,
    settings: Settings,
    pilot: Pilot,
    modes: list[Mode],
) -> Sampled | None:
    """Weigh ``count`` points, or more if they are worth less than the pilot promised.

    If their weights fail the checks, leave them with the pilot.
    """
    rng, total = settings.rng("points"), settings.chains * (settings.burn + settings.draws)
    most = min(4 * count, max(total, _LEAST_PROPOSALS, _MOST_VALUES // proposal.dimension))
    parts: list[Array] = []
    log_target = log_weights = np.empty(0)
    while len(log_weights) < (count := min(count, most)):
        for rows in blocks(count - len(log_weights), proposal.dimension, cells=2**19):
            parts.append(proposal.draw(rng, rows.stop - rows.start))
            log_target = np.append(log_target, values := target(parts[-1]))
            log_weights = np.append(log_weights, values - proposal.log_density(parts[-1]))
        worth = efficiency(log_weights) * count / total
        shape = pareto_k(log_weights) if worth > 0.1 else math.inf
        # A large k is harmless if even the heaviest point fills only a few draws.
        if worth <= 0.1 or (shape > 0.7 and softmax(log_weights).max() * total > _MOST_REPEATS):
            every = slice(None, None, max(1, count // 20_000))
            pilot.add(proposal, np.vstack(parts)[every], log_target[every])
            return None
        if worth < _ENOUGH:
            count = round(count * min(1 / worth, 2))
    kept = resample(rng, log_weights, total)
    draws = np.vstack(parts)[kept.reshape(settings.chains, -1)[:, settings.burn :]]
    acceptance = (1 + np.count_nonzero(np.diff(kept))) / count
    diagnostics = {"acceptance": float(acceptance), "pareto_k": shape, "thinning": count / total}
    method = "importance resampling from a fitted proposal"
    return Sampled(draws, log_mean(log_weights), method, diagnostics, modes, _masses(draws, modes))


def resample(rng: np.random.Generator, log_weights: Array, count: int) -> Array:
    """Choose ``count`` indices, each as nearly in proportion to its weight as whole numbers allow.

    An independence chain holds each point for a time that is proportional to its weight on
    average. This removes the noise of that time. Repeats stay side by side, as in a chain, so
    the effective sample size and R-hat see them.
    """
    ends = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.searchsorted(ends, (np.arange(1, count + 1) - rng.random()) / count * ends[-1])


def _tempered(
    target: LogDensity, proposal: Mixture, settings: Settings, modes: list[Mode]
) -> Sampled:
    """Each chain is its own run, so R-hat compares independent attempts at the posterior."""
    bridge = tempering.Bridge(proposal.enclosing(), target)
    runs = [tempering.run(rng, bridge, settings.draws) for rng in settings.chain_rngs()]
    draws = np.array([points for points, _ in runs])
    pooled = log_mean(np.array([evidence.value for _, evidence in runs]))
    within = math.hypot(*(evidence.se for _, evidence in runs)) / len(runs)
    evidence = Evidence(pooled.value, float(np.fmax(pooled.se, within)))
    method = f"tempered sequential Monte Carlo, {_FAILED}"
    return Sampled(draws, evidence, method, {}, modes, _masses(draws, modes))


def _masses(draws: Array, modes: list[Mode]) -> Array:
    """The share of draws that each mode's own approximation explains best."""
    if len(modes) == 1:
        return np.ones(1)
    points = draws.reshape(-1, draws.shape[-1])
    nearest = Mixture.at(modes).log_parts(points).argmax(axis=0)
    return np.bincount(nearest, minlength=len(modes)) / len(points)
