"""Reducing a stage's outcomes to a few with the same mean and covariance, as far as so few allow.

The aim is that of Høyland and Wallace, Generating scenario trees for multistage decision problems
(2001). But outcomes are only chosen and weighted, and never moved, so each is one that can happen.

With z the whitened outcomes, weights w that sum to 1 miss the moments by

    priority × |Σ w z|² + |Σ w z zᵀ − I|²,

which is a quadratic form in w. So the best weights of a choice solve a linear system, and the choice
is improved by exchanging one outcome at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import linalg

from ...core.arrays import Array
from ...core.progress import checkpoint
from ...sampling.distributions.marginals import outcome_at
from ...sampling.distributions.scenarios import ScenarioSet
from ..tolerances import AGREEMENT, NEGLIGIBLE, ROUGH

# An error in the mean moves an optimum in the first order, and one in the covariance in the second.
_MEAN_PRIORITY = 1e4
# Of the many weights that match, this small penalty on their squares picks the most even.
_EVENNESS = AGREEMENT
_MOST_SWEEPS = 8


@dataclass(frozen=True, eq=False)
class Matched:
    outcomes: ScenarioSet
    #: The most that any combination of the variables is off: its mean in standard deviations, and
    #: its variance as a share of the true one.
    mean_error: float = 0.0
    variance_error: float = 0.0

    @property
    def matches(self) -> bool:
        return max(self.mean_error, self.variance_error) <= ROUGH


def matched(pool: ScenarioSet, size: int, rng: Generator) -> Matched:
    """At most `size` of the pool's outcomes, with positive weights."""
    pool = pool.merged().normalised()
    if len(pool.weights) <= size:
        return Matched(pool)
    z = _whitened(pool)
    # The start is a stratified sample, so that the moments which are not matched are roughly right.
    order = np.argsort(z[:, 0], kind="stable")
    start = order[outcome_at(pool.weights[order], (rng.random() + np.arange(size)) / size)]
    chosen = np.unique(start)
    while (weights := _weights(z, chosen)).min() <= 0:
        chosen = np.delete(chosen, weights.argmin())

    def result() -> Matched:
        w, own = _weights(z, chosen), z[chosen]
        mean = w @ own
        excess = (own.T * w) @ own - np.outer(mean, mean) - np.eye(z.shape[1])
        errors = float(np.linalg.norm(mean)), float(np.linalg.norm(excess, 2))
        return Matched(ScenarioSet(pool.values[chosen], w), *errors)

    while len(chosen) < size and (added := _best_addition(z, chosen)) is not None:
        chosen = np.append(chosen, added)
    for _ in range(_MOST_SWEEPS):
        before = chosen.copy()
        for k in range(len(chosen)):
            if (found := result()).matches:
                return found
            checkpoint()
            if len(chosen) > 1 and (added := _best_addition(z, np.delete(chosen, k))) is not None:
                chosen[k] = added
        if len(chosen) < size and (added := _best_addition(z, chosen)) is not None:
            chosen = np.append(chosen, added)
        if np.array_equal(before, chosen):
            break
    return result()


def quality(stages: Sequence[Matched], source: str) -> str:
    """For a note: how well these stages' outcomes match the moments of their `source`."""
    if all(stage.matches for stage in stages):
        return (
            f"They match the mean and covariance of {source}, but not the tails, so the optimum may "
            "be too good."
        )
    return (
        f"So few could not match the mean and covariance of {source}: a mean is off by up to "
        f"{max(stage.mean_error for stage in stages):.2g} standard deviations, and a variance by up "
        f"to {max(stage.variance_error for stage in stages):.1%}. The optimum and its decisions may "
        "be far from the true ones."
    )


def _whitened(pool: ScenarioSet) -> Array:
    """Shape (outcomes, rank), with mean 0 and covariance I. The main axis comes first."""
    varying = pool.values[:, np.ptp(pool.values, axis=0) > 0]
    centred = varying - pool.weights @ varying
    standard = centred / np.sqrt(pool.weights @ centred**2)
    variances, axes = np.linalg.eigh((standard.T * pool.weights) @ standard)
    kept = np.flatnonzero(variances > NEGLIGIBLE)[::-1]
    return standard @ axes[:, kept] / np.sqrt(variances[kept])


def _kernel(products: Array, left: Array, right: Array, rank: int) -> Array:
    """The quadratic form's entries, from two outcomes' inner product and their squared lengths."""
    return _MEAN_PRIORITY * products + products**2 - left - right + rank


def _form(z: Array, rows: Array, columns: Array) -> Array:
    lengths = np.square(z).sum(axis=1)
    entries = _kernel(z[rows] @ z[columns].T, lengths[rows, None], lengths[columns], z.shape[1])
    return entries + _EVENNESS * (rows[:, None] == columns)


def _weights(z: Array, chosen: Array) -> Array:
    """The best that sum to 1, whatever their signs."""
    solution = np.linalg.solve(_form(z, chosen, chosen), np.ones(len(chosen)))
    return solution / solution.sum()


def _best_addition(z: Array, chosen: Array) -> int | None:
    """The outcome that leaves the least error beside the chosen ones, with all weights positive.

    With K the form of a choice, the error is 1 / (1ᵀ K⁻¹ 1). A Schur complement gives it for all
    candidates at once.
    """
    others = np.setdiff1d(np.arange(len(z)), chosen)
    factor, cross = linalg.lu_factor(_form(z, chosen, chosen)), _form(z, chosen, others)
    own, solved = linalg.lu_solve(factor, np.ones(len(chosen))), linalg.lu_solve(factor, cross)
    lengths = np.square(z[others]).sum(axis=1)
    complement = _kernel(lengths, lengths, lengths, z.shape[1]) - (cross * solved).sum(axis=0)
    slack = 1 - solved.sum(axis=0)
    new = slack / (np.maximum(complement, 0) + _EVENNESS)
    allowed = (new > 0) & (own[:, None] - solved * new > 0).all(axis=0)
    return int(others[np.argmax(np.where(allowed, slack * new, -1))]) if allowed.any() else None
