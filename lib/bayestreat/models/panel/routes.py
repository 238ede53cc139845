"""The two routes to the posterior, both on the samplers' scale."""

import itertools
import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bayestreat.arrays import Array
from bayestreat.inputs.options import Settings
from bayestreat.mcmc import engine
from bayestreat.mcmc.chains import one_thread, run_chains
from bayestreat.mcmc.evidence import Evidence
from bayestreat.models.panel.coordinates import Posterior
from bayestreat.models.panel.gibbs import State, sweep
from bayestreat.models.panel.model import Model, Parameters

_PILOT = 100  # sweeps that place the anchor of the tailored step


@dataclass(frozen=True, eq=False)
class Run:
    """Draws ``psi`` with leading axes (chain, draw), and what else the route found."""

    psi: Parameters
    method: str
    diagnostics: dict[str, float]
    notes: list[str] = field(default_factory=list)
    evidence: Evidence | None = None  # from the default route
    scatter: Array | None = None  # from the Gibbs sampler: each draw's sum of b_i b_i'

    @property
    def pooled(self) -> Parameters:
        """The draws with one leading axis."""
        count = math.prod(self.psi.zeta.shape[:2])
        return Parameters(*(part.reshape(count, *part.shape[2:]) for part in self.psi))


def default_route(model: Model, settings: Settings) -> Run:
    """Hand the posterior, with every latent variable integrated out, to the shared engine."""
    posterior = Posterior(model)
    sampled = engine.sample(posterior, posterior.points(_starts(model)), settings)
    chains, draws, size = sampled.points.shape
    flat = posterior.parameters(sampled.points.reshape(-1, size))
    psi = Parameters(*(part.reshape(chains, draws, *part.shape[1:]) for part in flat))
    return Run(psi, sampled.method, sampled.diagnostics, sampled.notes, sampled.evidence)


def gibbs_route(model: Model, settings: Settings) -> Run:
    """Run the paper's sampler from dispersed starts."""
    step = partial(sweep, model=model, anchor=_anchor(model, settings.rng("anchor")))
    kept = run_chains(partial(_dispersed, model=model), step, _record, settings)
    shapes = [part.shape for part in _rough(model, np.zeros(2))]
    shapes.append(shapes[-1])
    pieces = np.split(kept, np.cumsum([math.prod(shape) for shape in shapes[:-1]]), axis=-1)
    *psi, scatter = (p.reshape(*kept.shape[:2], *s) for p, s in zip(pieces, shapes, strict=True))
    moved = np.diff(psi[1][..., 0], axis=1) != 0
    diagnostics = {"acceptance": float(moved.mean()) if moved.size else math.nan}
    method = "Chib and Jacobi's Gibbs sampler"
    return Run(Parameters(*psi), method, diagnostics, scatter=scatter)


def at_rest(model: Model, psi: Parameters) -> State:
    """A state whose random effects are all zero."""
    return State(psi, np.zeros((len(psi.G), len(model.units))))


def _rough(model: Model, lengths: Array) -> Parameters:
    """The rough fit, with half the variance in b, and equal correlations of these lengths."""
    prior, q = model.prior.zeta, model.units.r.shape[1]
    zeta = np.full((2, len(prior.mean)), -0.35 if q else 0.0)
    zeta[:, prior.sigmas :] = lengths[:, None] / math.sqrt(prior.periods)
    theta = 2.5 * model.units.w @ (model.units.d - 0.5) / len(model.units)
    return Parameters(
        np.r_[np.zeros(2 * model.units.x.shape[1]), theta], zeta, np.eye(q) / (2 * q or 1)
    )


def _starts(model: Model) -> Parameters:
    """No confounding, and strong confounding of each sign in each state."""
    signs = list(itertools.product((-0.7, 0.7), repeat=2)) if model.prior.zeta.rhos else []
    starts = [_rough(model, np.array(lengths)) for lengths in [(0.0, 0.0), *signs]]
    return Parameters(*map(np.array, zip(*starts, strict=True)))


def _dispersed(rng: np.random.Generator, model: Model) -> State:
    coefficients, zeta, G = _rough(model, rng.uniform(-0.7, 0.7, 2))
    zeta[:, : model.prior.zeta.sigmas] += rng.normal(0, 0.3, (2, 1))
    coefficients += rng.normal(0, 0.3, len(coefficients))
    return at_rest(model, Parameters(coefficients, zeta, G * rng.lognormal(0, 0.5)))


def _anchor(model: Model, rng: np.random.Generator) -> Array:
    """A typical ``zeta``, from a short run that no chain continues."""
    state, visited = at_rest(model, _rough(model, np.zeros(2))), []
    with one_thread():
        for _ in range(_PILOT):
            state = sweep(rng, state, model, anchor=state.psi.zeta)
            visited.append(state.psi.zeta)
    return np.mean(visited[_PILOT // 2 :], axis=0)


def _record(state: State) -> Array:
    return np.concatenate([*state.psi, state.b @ state.b.T], axis=None)
