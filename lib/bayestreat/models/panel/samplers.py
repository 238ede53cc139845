"""The two samplers of the panel's posterior: the default one, and Chib and Jacobi's."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bayestreat.arrays import Array
from bayestreat.mcmc import engine
from bayestreat.mcmc.chains import Settings, run_sweeps
from bayestreat.mcmc.evidence import Evidence
from bayestreat.models.panel.model import Model, Parameters
from bayestreat.models.panel.posterior import STRONG, Posterior, rough_fit
from bayestreat.textbook import panel

# How far a Gibbs chain starts from the rough fit, on the samplers' scale.
_START_SD = 0.3
_START_LOG_G_SD = 0.5


@dataclass(frozen=True, eq=False)
class Run:
    """Draws ``psi`` with leading axes (chain, draw), and what else the sampler found."""

    psi: Parameters
    method: str
    diagnostics: dict[str, float]
    notes: list[str] = field(default_factory=list)
    evidence: Evidence | None = None  # from the default sampler
    scatter: Array | None = None  # from the Gibbs sampler: each draw's sum of b_i b_i'

    @property
    def pooled(self) -> Parameters:
        """The draws with one leading axis."""
        count = math.prod(self.psi.zeta.shape[:2])
        return Parameters(*(part.reshape(count, *part.shape[2:]) for part in self.psi))


def by_default_sampler(model: Model, settings: Settings) -> Run:
    """Adaptive importance resampling, with every latent variable integrated out."""
    posterior = Posterior(model)
    target = posterior.target()
    sampled = engine.sample(
        posterior, posterior.starts(), settings, gradient=target.gradient, hessian=target.hessian
    )
    psi = Parameters.stack([posterior.parameters(chain) for chain in sampled.points])
    return Run(psi, sampled.method, sampled.diagnostics, sampled.notes, sampled.evidence)


def by_gibbs(model: Model, settings: Settings) -> Run:
    """Run chapter 7's sampler from dispersed starts, with an anchor that no chain has seen."""
    arrays = model.as_arrays()
    centre = without_random_effects(model, rough_fit(model, np.zeros(2)))
    _, anchor = panel.pilot(settings.rng("anchor"), centre, arrays)
    start = partial(_dispersed_start, model=model)
    chains = run_sweeps(start, partial(panel.sweep, anchor=anchor), arrays, panel.record, settings)

    psi = Parameters(chains["coefficients"], chains["zeta"], chains["G"])
    moved = np.diff(psi.zeta[..., 0], axis=1) != 0
    diagnostics = {"acceptance": float(moved.mean()) if moved.size else math.nan}
    return Run(psi, "Chib and Jacobi's Gibbs sampler", diagnostics, scatter=chains["scatter"])


def without_random_effects(model: Model, psi: Parameters) -> panel.State:
    """A state in which every b_i is zero."""
    return panel.State(*psi, b=np.zeros((len(psi.G), len(model.units))))


def _dispersed_start(rng: np.random.Generator, model: Model) -> panel.State:
    coefficients, zeta, G = rough_fit(model, rng.uniform(-STRONG, STRONG, 2))
    zeta[:, : model.prior.zeta.sigmas] += rng.normal(0, _START_SD, (2, 1))
    coefficients += rng.normal(0, _START_SD, len(coefficients))
    G *= rng.lognormal(0, _START_LOG_G_SD)
    return without_random_effects(model, Parameters(coefficients, zeta, G))
