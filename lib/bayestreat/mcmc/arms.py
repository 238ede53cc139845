"""Look for an arm of the target that a fitted proposal does not reach.

Random probes seldom land on a thin arm, but a climber that starts anywhere near one is drawn
along it, to where the target most exceeds the proposal. A component there then weighs the arm.
"""

import math

import numpy as np
from scipy.special import softmax

from bayestreat.arrays import Array
from bayestreat.mcmc.adaptation import OUT_OF_REACH, Pilot
from bayestreat.mcmc.mixture import Mixture
from bayestreat.mcmc.modes import climb
from bayestreat.mcmc.target import Target

_CLIMBERS = 4  # of each kind
_SCATTERED = 100
_PROBES = 200  # for each arm, twice
_POWER = 0.8  # of the proposal; at 1 a climber runs far out into any tail
_WIDEST = 3.0  # standard deviation of a new component
_SUSPECT, _AN_ARM = 0.0002, 0.003  # shares of the target that are out of reach


def widen(
    rng: np.random.Generator, target: Target, proposal: Mixture, thin: float, pilot: Pilot
) -> tuple[Mixture, Pilot] | None:
    """A proposal with components on the missed arms, and a pilot that has seen them; or None."""
    starts = np.vstack([_high_ground(rng, target, proposal), _neglected(proposal, pilot)])
    if not len(starts):
        return None

    excess = _excess(target, proposal)
    scale, reach = proposal.factors[proposal.weights.argmax()], math.log(OUT_OF_REACH * thin)
    ends = np.array([end for end, _, _ in climb(excess, starts, scale, lambda *_: False)])
    log_ratios = target(ends) - pilot.log_integrals[-1] - proposal.log_density(ends)
    if (arms := _components(target, ends[log_ratios > reach])) is None:
        return None
    pilot = pilot.copy()  # a search that finds nothing must leave the draws as they were
    for _ in range(2):
        points = arms.draw(rng, _PROBES * len(arms.weights))
        pilot.add(arms, points, target(points))
        shares = pilot.shares * (pilot.log_ratios(proposal) > reach)
        if not (missed := shares.sum()) > 0:
            return None
        arms = arms.refit(pilot.points[shares > 0], shares[shares > 0] / missed, 3.0 * len(scale))
    if missed <= _AN_ARM:
        return None
    arms = _occupied(arms, pilot.points[shares > 0], shares[shares > 0])
    return proposal.blend(arms, min(missed + 0.1, 0.5)), pilot


def _occupied(arms: Mixture, points: Array, shares: Array) -> Mixture:
    """Drop the components that hold next to none of the missed points.

    A climber can run very far along a heavy tail. A component left there would stretch the start
    of tempering so wide that its particles never found the peak.
    """
    held = softmax(arms.log_parts(points), axis=0) @ shares
    kept = held > _SUSPECT
    weights = arms.weights[kept]
    return Mixture(weights / weights.sum(), arms.centres[kept], arms.factors[kept])


def _excess(target: Target, proposal: Mixture) -> Target:
    def log_density(points: Array) -> Array:
        return target(points) - _POWER * proposal.log_density(points)

    def gradient(points: Array) -> Array:
        return target.slopes(points, np.eye(points.shape[1])) - _POWER * proposal.gradient(points)

    return Target(log_density, gradient if target.gradient else None)


def _high_ground(rng: np.random.Generator, target: Target, proposal: Mixture) -> Array:
    """Distant points where the log density falls under a quarter as far as a normal's would."""
    points = proposal.draw(rng, _SCATTERED)
    length = np.linalg.norm(proposal.factors, 2, axis=(1, 2)).max()
    points += length * rng.standard_normal(points.shape)  # as long an arm, in any direction
    expected = proposal.squares(points).min(axis=0) / 2
    heights = target(np.vstack([points, proposal.centres]))
    distant = (expected > proposal.dimension + 4) & np.isfinite(heights[:_SCATTERED])
    falls = (heights.max() - heights[:_SCATTERED][distant]) / expected[distant]
    least = np.argsort(falls)[:_CLIMBERS]
    return points[distant][least[falls[least] < 0.25]]


def _neglected(proposal: Mixture, pilot: Pilot) -> Array:
    """The pilot's points that are furthest out of reach, if such points carry any weight."""
    log_ratios = pilot.log_ratios(proposal)
    beyond = np.flatnonzero(log_ratios > math.log(OUT_OF_REACH))
    count = _CLIMBERS if pilot.shares[beyond].sum() > _SUSPECT else 0
    return pilot.points[beyond[np.argsort(-log_ratios[beyond])[:count]]]


def _components(target: Target, ends: Array) -> Mixture | None:
    """One for each distinct end, with the target's curvature, up to a deviation uphill of it."""
    centres: list[Array] = []
    factors: list[Array] = []
    for end in ends:
        offsets = (np.linalg.solve(f, end - c) for c, f in zip(centres, factors, strict=True))
        if any(z @ z < 5 for z in offsets):
            continue
        gradient, hessian = target.expansion(end, np.eye(len(end)))
        if np.isfinite(hessian).all():  # as it is not at the edge of the support
            curvatures, axes = np.linalg.eigh(hessian)
            covariance = axes / np.abs(curvatures).clip(_WIDEST**-2, 1e12) @ axes.T
            step = covariance @ gradient
            centres.append(end + step / math.sqrt(max(step @ gradient, 1)))
            factors.append(np.linalg.cholesky(covariance))
    if not centres:
        return None
    return Mixture(np.full(len(centres), 1 / len(centres)), np.array(centres), np.array(factors))
