"""Markov chain Monte Carlo importance sampling (Ustun's Algorithm 1), and its QMC form."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from ...core.arrays import NORMAL_LIMIT, Array, inside, log_normal_density, power_of_two_below
from ...core.errors import InputError, one_of, whole, within
from ...core.results import record
from ..base import Sampler
from ..distributions.scenarios import ScenarioSet
from ..estimates import ADVICE, Estimate, assess, mean_and_error, t_quantile
from ..integrand import Integrand
from ..pointsets.sobol import Sobol
from ..tails.findings import overlooked
from ..tails.search import TailSearch, round_size
from .bandwidths import RULES
from .chains import KINDS, Chains, run_chains
from .kde import KDE
from .kernels import KERNELS
from .proposal import BoxedKDE, Proposal, Student

_STUCK_RATE = 0.02
_DISAGREE = 1.5


@record
class ImportanceRun:
    """All that one run made: the chains, the density fitted to them, and the weighted points."""

    chains: Chains
    proposal: Proposal
    z: Array
    ratios: Array
    sets: int


@dataclass(frozen=True, kw_only=True)
class MCMCImportance(Sampler):
    """Chains find where |cost| × density is large; a density fitted to them is then sampled.

    It wins on heavy tails in a few variables, and loses to plain sampling on a cost that varies
    little or has many variables. The chains stop at `accepted` moves (M) or at `pilot` × n
    evaluations. The KDE keeps up to `centres` of their states, or all of them if that is 0.
    `defensive` is the share drawn from a Student-t; at 0 the weights can have infinite variance.
    """

    name = "mcmc-is"
    label = "MCMC-IS"
    adaptive = True
    least = 256

    chain: str = "adaptive"
    chains: int | None = None
    step: float | None = None
    accepted: int | None = None
    pilot: float | None = None
    kernel: str = "gaussian"
    bandwidth: str | float = "rule-of-thumb"
    centres: int = 256
    defensive: float = 0.25

    def __post_init__(self) -> None:
        one_of("chain", self.chain, KINDS)
        one_of("kernel", self.kernel, KERNELS)
        if isinstance(self.bandwidth, str):
            one_of("bandwidth", self.bandwidth, RULES)
        within("defensive", self.defensive, 0, 1)
        whole("centres", self.centres, 0)
        if self.accepted is not None:
            whole("accepted", self.accepted)
        if self.pilot is not None:
            within("pilot", self.pilot, 0.01, 0.9)

    def sample(self, integrand: Integrand, n: int, rng: Generator) -> ScenarioSet:
        run = self._run(integrand, n, rng, for_interval=False)
        kept = run.ratios > 0
        z, weights = run.z[kept], run.ratios[kept] / len(kept)
        doubts, notes = _remarks(run)
        values = integrand.distribution.from_normal(z)
        return ScenarioSet(values, weights, inside(special.ndtr(z)), (*doubts, *notes))

    def estimate(self, integrand: Integrand, n: int, rng: Generator) -> Estimate:
        start = integrand.evaluations
        # Chains stay in the first region that they find, and cannot know of another. The thesis's
        # own form, with no defensive share, is left as it was published.
        search = TailSearch(integrand) if integrand.dimension and self.defensive else None
        if search:
            own = rng.spawn(1)[0]
            search.run_round(round_size(n / 16, integrand.dimension), own)
            search.follow_losses(round_size(n / 64, integrand.dimension), n // 8, own)
        run = self._run(integrand, n, rng, True, integrand.evaluations - start)
        values = integrand.on_normal(run.z)
        terms = values * run.ratios
        statistics = self._statistics(terms, run)
        doubts, notes = _remarks(run)
        if search and not doubts:
            found, half = search.joint, t_quantile(statistics[2]) * statistics[1]
            logs = log_normal_density(found.z) - run.proposal.log_density(found.z)
            seen = (values - found.baseline) * run.ratios
            if doubt := overlooked(search, logs, seen, len(seen), half):
                doubts.append(doubt + ADVICE)
        # The same points estimate what plain sampling's variance would have been.
        plain = (np.mean(terms * values) / run.ratios.mean() - terms.mean() ** 2) / n
        if run.chains.found_cost and statistics[1] ** 2 > 2 * plain:
            notes.append(
                "Importance sampling loses to plain Monte Carlo here: the cost varies too little, "
                f"or a KDE cannot follow it in {integrand.dimension} variables. Try sobol."
            )
        return assess(
            self.name,
            statistics,
            terms,
            integrand.evaluations,
            weights=run.ratios,
            notes=notes,
            doubts=doubts,
            details=run,
        )

    def _run(
        self, integrand: Integrand, n: int, rng: Generator, for_interval: bool, spent: int = 0
    ) -> ImportanceRun:
        if integrand.dimension == 0:
            raise InputError(f"{self.name} needs a model with at least one random variable.")
        share = self.pilot or (1 / 8 if self.accepted is None else 1 / 2)
        chains = run_chains(
            integrand,
            int(n * share),
            rng,
            kind=self.chain,
            chains=self.chains,
            step=self.step,
            accepted=self.accepted,
        )
        sets, size = self._layout(n - spent - chains.evaluations, for_interval)
        heavy = round(size * self.defensive) if chains.found_cost else size
        if self.defensive > 0:
            heavy = max(heavy, 1)
        proposal = Proposal(self._kde(chains, rng), Student.fitted(chains), heavy / size)
        z = self._points(proposal, sets, size, heavy, rng)
        logs = log_normal_density(z) - proposal.log_density(z)
        ratios = np.where(np.abs(z).max(axis=1) <= NORMAL_LIMIT, np.exp(logs), 0.0)
        return ImportanceRun(chains, proposal, z, ratios, sets)

    def _kde(self, chains: Chains, rng: Generator) -> KDE:
        states = chains.kept.transpose(1, 0, 2).reshape(-1, chains.states.shape[-1])
        if 0 < self.centres < len(states):
            stride = len(states) / self.centres
            states = states[((np.arange(self.centres) + rng.random()) * stride).astype(int)]
        kind = BoxedKDE if self.chain == "hit-and-run" else KDE
        return kind(states, kernel=self.kernel, bandwidth=self.bandwidth)

    def _layout(self, budget: int, for_interval: bool) -> tuple[int, int]:
        """How many independent sets to draw, and the size of each."""
        return 1, budget

    def _points(
        self, proposal: Proposal, sets: int, size: int, heavy: int, rng: Generator
    ) -> Array:
        return np.vstack([proposal.student.draw(heavy, rng), proposal.kde.draw(size - heavy, rng)])

    def _statistics(self, terms: Array, run: ImportanceRun) -> tuple[float, float, float]:
        # Each component gives a fixed number of points, so they are strata.
        strata = np.split(terms, [round(run.proposal.defensive * len(terms))])
        variance = sum(len(stratum) * stratum.var(ddof=1) for stratum in strata if len(stratum) > 1)
        return float(terms.mean()), math.sqrt(variance) / len(terms), len(terms) - 2


@dataclass(frozen=True, kw_only=True)
class MCMCImportanceQMC(MCMCImportance):
    """As `mcmc-is`, with scrambled Sobol points pushed through the fitted mixture.

    Independent randomisations give the interval. Fewer centres make a smoother, faster map.
    """

    name = "mcmc-is-qmc"
    label = "MCMC-IS with QMC"

    centres: int = 64
    defensive: float = 0.5

    def _layout(self, budget: int, for_interval: bool) -> tuple[int, int]:
        if not for_interval:
            return 1, budget
        size = max(2, power_of_two_below(budget / 6))
        return budget // size, size

    def _points(
        self, proposal: Proposal, sets: int, size: int, heavy: int, rng: Generator
    ) -> Array:
        d, blocks = len(proposal.student.centre), []
        for part, count in ((proposal.student, heavy), (proposal.kde, size - heavy)):
            if count:
                unit = np.vstack([Sobol().points(count, d, rng) for _ in range(sets)])
                blocks.append(part.from_unit(unit).reshape(sets, count, d))
        return np.concatenate(blocks, axis=1).reshape(-1, d)

    def _statistics(self, terms: Array, run: ImportanceRun) -> tuple[float, float, float]:
        return mean_and_error(terms.reshape(run.sets, -1).mean(axis=1))


def _remarks(run: ImportanceRun) -> tuple[list[str], list[str]]:
    """Reasons to distrust the interval, and things that are merely worth knowing."""
    chains, doubts, notes = run.chains, [], list(run.proposal.kde.notes)
    if not chains.found_cost:
        return [
            "The cost was zero at every point that the chains tried, so they had nothing to "
            "follow: raise n if it is non-zero on a rare event."
        ], []
    if chains.acceptance_rate < _STUCK_RATE:
        doubts.append(
            f"The chains are stuck: they accepted {chains.acceptance_rate:.1%} of their moves. "
            "Lower the step, or use the adaptive chain."
        )
    elif chains.r_hat > _DISAGREE:
        (notes if run.proposal.defensive else doubts).append(
            f"The chains have not mixed (R-hat {chains.r_hat:.1f}): they are too short for "
            f"{run.z.shape[1]} variables, their step is too small, or the cost has separate peaks."
        )
    if chains.changes_sign:
        notes.append("The cost changes sign, so no importance density can remove all its variance.")
    if run.proposal.defensive == 0:
        if chains.kind == "hit-and-run" or run.proposal.kde.kernel_name == "epanechnikov":
            doubts.append("With no defensive share, this KDE misses the tails, which is a bias.")
        else:
            notes.append("With no defensive share, the weights may have infinite variance.")
    return doubts, notes
