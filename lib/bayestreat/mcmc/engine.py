"""The default route to a posterior, shared by every model.

Find the modes, fit a proposal around them, widen it to any arm that it misses, and run
independence Metropolis chains. If the importance weights show that the proposal failed, refit it
once, then turn to tempering.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax
from tqdm import tqdm

from bayestreat.arrays import Array, LogDensity, blocks, check_memory, statistics
from bayestreat.mcmc import arms, progress, tempering
from bayestreat.mcmc.adaptation import Pilot, adapt
from bayestreat.mcmc.chains import Settings, one_thread
from bayestreat.mcmc.evidence import Evidence, log_mean
from bayestreat.mcmc.mixture import Mixture
from bayestreat.mcmc.modes import Mode, find_modes

_LEAST_PROPOSALS = 1000  # enough to judge the proposal, however few draws are wanted
_NEGLIGIBLE = 25.0  # log units of mass below the best mode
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


def sample(log_density: LogDensity, starts: Array, settings: Settings) -> Sampled:
    """Draw from ``exp(log_density)`` and estimate its integral.

    ``log_density`` takes a batch of points on an unconstrained, roughly unit scale, and
    ``starts`` has a row for each place to begin the mode search.
    """
    k = np.shape(starts)[-1]
    total = settings.chains * (settings.burn + settings.draws)
    check_memory(total * k, f"Keeping {total:,} draws of {k} parameters")
    with one_thread(), progress.bar(None, "Fitting the proposal", settings.progress) as bar:
        target = _guarded(log_density, bar)
        modes = find_modes(target, starts)
        modes = [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE]
        proposal, pilot = Mixture.at(modes), Pilot(np.empty((0, k)))
        for attempt in range(2):
            run = settings.derive(f"attempt {attempt}")
            proposal, quality = adapt(run.rng("pilot"), target, proposal, pilot)
            rng = run.rng("arms")
            for _ in range(_SEARCHES):
                if not (found := arms.widen(rng, target, proposal, quality.thinning, pilot)):
                    break
                proposal, pilot = found
                proposal, quality = adapt(rng, target, proposal, pilot)
            else:
                break  # every search has found more, so no mixture is to be trusted
            if not quality.covers:
                if pilot.steady:
                    continue
                break  # it has been creeping along a ridge, and may take a part for the whole
            thin = min(quality.thinning, max(1, 2**26 // (total * k)))
            bar.total, bar.desc = bar.n + total * thin, "Sampling"
            if sampled := _independence(target, proposal, thin, run, pilot, modes):
                return sampled
        bar.total, bar.desc = None, "Tempering"
        return _tempered(target, proposal, settings, modes)


def _guarded(log_density: LogDensity, bar: tqdm) -> LogDensity:
    """Evaluate in batches. Overflow far out in the tails means a density of zero."""

    def target(points: Array) -> Array:
        values = np.empty(len(points))
        for batch in blocks(len(points), 1, cells=512):
            with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
                values[batch] = log_density(points[batch])
            bar.update(batch.stop - batch.start)
        return np.where(np.isfinite(values), values, -np.inf)

    return target


def _independence(
    target: LogDensity,
    proposal: Mixture,
    thin: int,
    settings: Settings,
    pilot: Pilot,
    modes: list[Mode],
) -> Sampled | None:
    """Run the chains; if their weights fail the checks, leave the points with the pilot."""
    length = max((settings.burn + settings.draws) * thin, _LEAST_PROPOSALS // settings.chains)
    rngs = settings.chain_rngs()
    points = np.vstack([proposal.draw(rng, length) for rng in rngs])
    log_target = target(points)
    log_weights = log_target - proposal.log_density(points)
    by_chain = log_weights.reshape(settings.chains, length)
    paths = np.array([independence_chain(r, w) for r, w in zip(rngs, by_chain, strict=True)])
    acceptance = float((paths == np.arange(length)).mean())
    shape = pareto_k(log_weights) if acceptance > 0.1 else math.inf
    # A chain lingers at a point for about its weight over the mean weight. A large k is
    # harmless if even the heaviest point would hold a chain for only a few kept draws.
    if acceptance <= 0.1 or (shape > 0.7 and softmax(log_weights).max() * len(points) > 15 * thin):
        every = slice(None, None, max(1, len(points) // 20_000))
        pilot.add(proposal, points[every], log_target[every])
        return None
    kept = paths[:, length - 1 - thin * np.arange(settings.draws)[::-1]]
    draws = points[kept + length * np.arange(settings.chains)[:, None]]
    diagnostics = {"acceptance": acceptance, "pareto_k": shape, "thinning": thin}
    method = "independence Metropolis with a fitted proposal"
    return Sampled(draws, log_mean(log_weights), method, diagnostics, modes, _masses(draws, modes))


def independence_chain(rng: np.random.Generator, log_weights: Array) -> Array:
    """Run an independence chain through proposals that are already evaluated.

    With weights w = target / proposal, a move from i to j is accepted with
    probability min(1, w[j] / w[i]). Returns the index held after each proposal.
    """
    thresholds = log_weights + rng.standard_exponential(len(log_weights))
    held, current, path = 0, -math.inf, []
    for index, threshold in enumerate(thresholds.tolist()):
        if threshold > current:
            held, current = index, float(log_weights[index])
        path.append(held)
    return np.array(path)


def pareto_k(log_weights: Array) -> float:
    """The shape of the weights' upper tail; above 0.7 their mean converges too slowly."""
    weights = np.exp(log_weights - log_weights.max())
    return float(statistics().pareto_khat(weights[None], r_eff=1.0, tail="right"))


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
    method = "tempered sequential Monte Carlo, since the fitted proposal failed its checks"
    return Sampled(draws, evidence, method, {}, modes, _masses(draws, modes))


def _masses(draws: Array, modes: list[Mode]) -> Array:
    """The share of draws that each mode's own approximation explains best."""
    if len(modes) == 1:
        return np.ones(1)
    points = draws.reshape(-1, draws.shape[-1])
    nearest = Mixture.at(modes).log_parts(points).argmax(axis=0)
    return np.bincount(nearest, minlength=len(modes)) / len(points)
