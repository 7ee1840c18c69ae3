"""Markov chains on the zero-variance density |f|·φ, several of them in one batch."""

import math
from dataclasses import field

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from ...core.arrays import NORMAL_LIMIT, Array, log_normal_density
from ...core.errors import one_of, whole, within
from ...core.results import BULK, Result, record
from ..integrand import Integrand
from .mixing import effective_draws, r_hat

KINDS = ("adaptive", "random-walk", "hit-and-run")
# Hit-and-Run needs a bounded region: the thesis cuts each variable at its 0.01% tails.
BOX = float(special.ndtri(1 - 1e-4))
_SEARCH_SHARE = 1 / 8
_BURN_IN = 0.2
_ADAPT_EVERY = 8


@record
class Chains(Result):
    """`states[t + 1]` is `proposals[t]` where `accepted[t]`, and otherwise `states[t]` again.

    The arrays run over step, chain and coordinate. `effective_size` and `r_hat` are those of the
    worst coordinate. `found_cost` is false if the function was zero wherever it was tried.
    """

    kind: str
    acceptance_rate: float
    effective_size: float
    r_hat: float
    evaluations: int
    burn_in: int
    found_cost: bool
    changes_sign: bool
    states: Array = field(metadata=BULK)
    proposals: Array = field(metadata=BULK)
    accepted: Array = field(metadata=BULK)

    @property
    def kept(self) -> Array:
        """The states after burn-in, repeats included: without them the distribution is wrong."""
        return self.states[self.burn_in :]

    def summary(self) -> str:
        return (
            f"{self.states.shape[1]} {self.kind} chains accepted {self.acceptance_rate:.0%} of "
            f"their moves; effective size {self.effective_size:,.0f}, R-hat {self.r_hat:.2f}."
        )

    def to_frame(self) -> pd.DataFrame:
        steps, count, d = self.states.shape
        frame = pd.DataFrame(self.states.reshape(-1, d)).rename(columns=lambda j: f"z{j}")
        return frame.assign(step=np.arange(steps).repeat(count), chain=np.tile(range(count), steps))


def run_chains(
    integrand: Integrand,
    budget: int,
    rng: Generator,
    *,
    kind: str = "adaptive",
    chains: int | None = None,
    step: float | None = None,
    accepted: int | None = None,
) -> Chains:
    """Advance the chains until `accepted` moves are made in all, or `budget` is spent.

    `step` scales the proposal's covariance, and is 2.38²/d by default.
    """
    one_of("chain", kind, KINDS)
    d, spent = integrand.dimension, integrand.evaluations
    count = max(2, min(16, budget // 96)) if chains is None else whole("chains", chains, 1, 1024)
    whole("The chains' budget", budget, 10 * count)
    scale = 2.38**2 / d if step is None else within("step", step, 0, strict=True)
    limit = BOX if kind == "hit-and-run" else NORMAL_LIMIT
    signs: set[float] = set()

    def log_target(z: Array) -> Array:
        values = integrand.on_normal(z)
        signs.update(np.sign([values.min(), values.max()]).tolist())
        with np.errstate(divide="ignore"):
            density = np.log(np.abs(values)) + log_normal_density(z)
        return np.where(np.abs(z).max(axis=1) <= limit, density, -np.inf)

    # Start from a weighted search, part of it far out, so that a cost that is mostly zero is found.
    tries, wide = max(count, int(budget * _SEARCH_SHARE)), 1 + 2 / math.sqrt(d)
    search = rng.standard_normal((tries, d)) * np.where(np.arange(tries) % 2, wide, 1)[:, None]
    search = np.clip(search, -0.999 * limit, 0.999 * limit)
    heights = log_target(search)
    reach = np.logaddexp(
        log_normal_density(search), log_normal_density(search / wide) - d * math.log(wide)
    )
    odds = special.softmax(heights - reach) if np.isfinite(heights).any() else None
    starts = rng.choice(tries, count, p=odds)
    current, height = search[starts], heights[starts]

    steps, moves = (budget - tries) // count, 0
    states, proposals = np.empty((steps + 1, count, d)), np.empty((steps, count, d))
    taken, root = np.zeros((steps, count), dtype=bool), np.eye(d)
    states[0] = current
    for t in range(steps):
        if kind == "adaptive" and t and t % max(_ADAPT_EVERY, steps // 32) == 0:
            root = _adapted_root(states[t // 4 : t + 1], moves)
        if kind == "hit-and-run":
            proposals[t] = _along_random_chord(current, rng)
        else:
            proposals[t] = current + math.sqrt(scale) * rng.standard_normal((count, d)) @ root.T
        proposed = log_target(proposals[t])
        # A chain that has found no cost yet wanders on, as long as it stays in bounds.
        lost = np.isneginf(height) & (np.abs(proposals[t]).max(axis=1) <= min(limit, 6))
        taken[t] = (proposed > height - rng.exponential(size=count)) | lost
        current = states[t + 1] = np.where(taken[t, :, None], proposals[t], current)
        height = np.where(taken[t], proposed, height)
        moves += int(taken[t].sum())
        if accepted is not None and moves >= accepted and t >= 7:
            steps = t + 1
            break

    burn_in = int(_BURN_IN * steps)
    kept = states[burn_in : steps + 1]
    return Chains(
        kind=kind,
        acceptance_rate=moves / (steps * count),
        effective_size=float(effective_draws(kept).min()),
        r_hat=float(r_hat(kept).max()),
        evaluations=integrand.evaluations - spent,
        burn_in=burn_in,
        found_cost=bool(signs - {0.0}),
        changes_sign={-1.0, 1.0} <= signs,
        states=states[: steps + 1],
        proposals=proposals[:steps],
        accepted=taken[:steps],
    )


def _adapted_root(history: Array, moves: int) -> Array:
    """Haario's proposal: the chains' own covariance, leaning on the identity while it is noisy."""
    d = history.shape[-1]
    covariance = np.atleast_2d(np.cov(history.reshape(-1, d).T))
    trust = moves / (moves + 5 * d * d)
    return np.linalg.cholesky(trust * covariance + (1 - trust) * np.eye(d))


def _along_random_chord(current: Array, rng: Generator) -> Array:
    direction = rng.standard_normal(current.shape)
    walls = np.stack([(-BOX - current) / direction, (BOX - current) / direction])
    distance = rng.uniform(walls.min(axis=0).max(axis=1), walls.max(axis=0).min(axis=1))
    return current + distance[:, None] * direction
