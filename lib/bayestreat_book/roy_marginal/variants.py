"""The departures from Chib's sampler that regenerate the notes' tables."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
from numpy.random import Generator

from bayestreat.arrays import Array
from bayestreat.textbook import probit, roy_marginal
from bayestreat.textbook.draws import Draws, truncated_normal
from bayestreat.textbook.roy_marginal import Model, State

from . import reported


@dataclass(frozen=True)
class Departures:
    """A sweep with up to three departures. With none, it is the textbook's."""

    first_stage: Array | None = None  # block 2 centres theta here
    uncentred: bool = False  # block 3 centres the utilities at zero
    utilities: Array | None = None  # block 1 reads these, and not the latest draws

    def __call__(self, rng: Generator, state: State, model: Model) -> State:
        read = state if self.utilities is None else state._replace(latent=self.utilities)
        drawn = roy_marginal.draw_covariances(rng, model, model.arms, read)
        return self.later_blocks(rng, drawn._replace(latent=state.latent), model)

    def later_blocks(self, rng: Generator, state: State, model: Model) -> State:
        state = roy_marginal.draw_coefficients(rng, model, model.arms, state)
        if self.first_stage is not None:
            noise = state.theta - conditional_mean(model, state).theta
            state = state._replace(theta=self.first_stage + noise)
        draw = draw_uncentred if self.uncentred else roy_marginal.draw_latent_utility
        return roy_marginal.draw_scales(rng, model, draw(rng, model, state))


class _NoNoise:
    def standard_normal(self, size: int) -> Array:
        return np.zeros(size)


def conditional_mean(model: Model, state: State) -> State:
    """The mean of block 2, which is its draw when every normal variate is zero."""
    return roy_marginal.draw_coefficients(cast(Generator, _NoNoise()), model, model.arms, state)


def draw_uncentred(rng: Generator, model: Model, state: State) -> State:
    """Draw D* with the right scale and the right sign, but with its centre at zero."""
    sigma2 = (state.tau2 + state.omega**2)[model.d]
    v = model.y - np.vecdot(model.x, state.beta[model.d])
    h = (model.nu + v**2 / sigma2) / (model.nu + 1)
    size = np.sqrt(h * state.tau2[model.d] / sigma2) * abs(rng.standard_t(model.nu + 1, len(v)))
    return state._replace(latent=np.where(model.d, size, -size))


def first_stage(rng: Generator, model: Model, draws: int, burn: int) -> Array:
    """The posterior mean of a probit of the choice alone, under the same prior."""
    k = model.w.shape[1]
    alone = probit.Model(model.d, model.w, model.b0[-k:], model.B0_inverse[-k:, -k:])
    return probit.sample(rng, alone, draws, burn)["theta"].mean(axis=0)


def all_three(rng: Generator, people: pd.DataFrame, draws: int, burn: int) -> Departures:
    """The departures for a simulated sample, whose true utilities are known."""
    utilities = (people["x"] + people["z"] - 1 + people["v"]).to_numpy()
    return Departures(first_stage(rng, reported.model(people), draws, burn), True, utilities)


def three_departures(
    rng: Generator, people: pd.DataFrame, draws: int, burn: int
) -> reported.Tables:
    """Block 1 reads the simulation's true utilities, block 2 centres the treatment coefficients
    on a probit's, and block 3 centres the utilities at zero.
    """
    return reported.tables(rng, people, draws, burn, all_three(rng, people, draws, burn))


def all_but(
    rng: Generator, people: pd.DataFrame, draws: int, burn: int, block: int
) -> pd.DataFrame:
    """The tables of parameters, side by side, with one block as the text states it."""
    sweep = all_three(rng, people, draws, burn)
    model = reported.model(people)
    mended = {
        1: replace(sweep, utilities=None),
        2: replace(sweep, first_stage=None),
        3: replace(sweep, uncentred=False),
    }
    chain = reported.sample(rng, model, draws, burn, mended[block])
    return pd.concat(reported.parameters(chain, model).values(), axis=1)


def late_a_row_low(effects: pd.DataFrame) -> pd.DataFrame:
    """The sampler is that of `three_departures`, and the LATE's 0.75 quantile repeats the median,
    which pushes each higher quantile down a row.
    """
    right = [(row, "LATE") for row in ("median", "0.75", "0.90", "0.95")]
    wrong = [(row, "LATE") for row in ("0.75", "0.90", "0.95", "0.99")]
    shifted = effects.copy()
    shifted[wrong] = effects[right].to_numpy()
    return shifted


def doubled_digit(coefficients: pd.DataFrame) -> pd.DataFrame:
    """The sampler is that of `three_departures`, and the first digit of the treated intercept's
    mean is typed twice, so that 2.58 becomes 2.258.
    """
    mean = coefficients["mean", "alpha1"]
    first = np.floor(mean)
    mistyped = coefficients.copy()
    mistyped["mean", "alpha1"] = first + first / 10 + (mean - first) / 10
    return mistyped


def guessed_utilities(
    rng: Generator, people: pd.DataFrame, draws: int, burn: int
) -> reported.Tables:
    """The sparse example's mean covariances, under guesses at the utilities that block 1 reads."""
    model = reported.model(people)
    theta = first_stage(rng, model, draws, burn)
    guesses = {
        "choice": model.d,
        "sign": 2 * model.d - 1,
        "gain": (people["y1"] - people["y0"]).to_numpy(),
        "probit": truncated_normal(rng, model.w @ theta, 1.0, model.d),
    }
    chains = {
        name: reported.sample(rng, model, draws, burn, Departures(theta, True, utilities))
        for name, utilities in guesses.items()
    }
    return {
        k: reported.parameters(v, model)["covariances"].loc[["mean"]] for k, v in chains.items()
    }


def given_covariances(rng: Generator, model: Model, draws: int, burn: int) -> Draws:
    """Block 2 centres the treatment coefficients on a probit's, block 3 centres the utilities at
    zero, and the source's published covariances stand in for block 1.

    Each omega_j is normal with its published mean and standard deviation, and tau_j^2 stays at
    the mean that the table implies.
    """
    table = reported.reported("10.5, sparse")
    mean, sd = table.loc[["mean", "sd"], ["omega0", "omega1"]].to_numpy()
    tau2 = table.loc["mean", ["eta0", "eta1"]].to_numpy() - mean**2 - sd**2
    departures = Departures(first_stage(rng, model, draws, burn), uncentred=True)

    def sweep(rng: Generator, state: State, model: Model) -> State:
        state = state._replace(omega=rng.normal(mean, sd), tau2=tau2)
        return departures.later_blocks(rng, state, model)

    return reported.sample(rng, model, draws, burn, sweep)


def zeros_for_others(rng: Generator, chain: Draws, model: Model) -> pd.DataFrame:
    """The draws are those of `given_covariances`, the ATT and ATUT enter a zero for each member
    of the other group, and the LATE repeats the ATE.
    """
    new = reported.predict(rng, chain, model)
    gain = new["gain"].to_numpy()
    treated = new["treated"].to_numpy()
    columns = {"ATE": gain, "ATT": gain * treated, "ATUT": gain * ~treated, "LATE": gain}
    return reported.summary(columns)
