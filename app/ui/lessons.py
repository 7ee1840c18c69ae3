"""The gallery: each lesson is a saved state of the dashboard, with what to notice and what to try."""

from typing import NamedTuple


class Lesson(NamedTuple):
    title: str
    query: dict[str, str]
    notice: str
    attempt: str


LESSONS = {
    "clumps": Lesson(
        "Random is not even",
        {"page": "points", "n": "64", "grid": "squares"},
        "Sixteen boxes should hold four points each. Monte Carlo misses widely, the Latin "
        "hypercube "
        "evens out only the edges, and Sobol gets every box right.",
        "Change the overlay's shape, then press Play to add the points one by one.",
    ),
    "rates": Lesson(
        "What a sample costs you",
        {"page": "convergence", "model": "lands"},
        "Monte Carlo's error halves for four times the scenarios. The other two fall much faster, "
        "because this cost is nearly a sum of one-variable terms.",
        "Switch to the newsvendor's rare-event distribution, and watch every sampler fail.",
    ),
    "tail": Lesson(
        "The cost hides in the tail",
        {"page": "importance", "distribution": "rare-event", "variant": "mcmc-is-qmc"},
        "Much of the expectation comes from prices that Monte Carlo almost never draws. The chains "
        "find them, and the error drops by orders of magnitude.",
        "Play one chain. Then choose the random walk with a step of 0.01, and read the notes.",
    ),
    "shares": Lesson(
        "Two variables out of five",
        {"page": "variance", "model": "apl1p"},
        "The generators' availabilities hold 91% of the variance, so they deserve the best points. "
        "The heuristics guess this from the duals alone.",
        "Move x1 in the sidebar: with more capacity, do the demands matter more or less?",
    ),
    "factors": Lesson(
        "Two hundred variables, three that count",
        {"page": "variance", "model": "production"},
        "Under principal components, about three factors explain 99% of the variance, which is why "
        "Sobol points still work in 200 dimensions.",
        "Set the factorisation to cholesky, and look at the truncation curve again.",
    ),
    "cuts": Lesson(
        "One bad cut is for ever",
        {"page": "cuts", "samplers": "mc,sobol", "n": "50"},
        "A red cut passes above the true cost at the optimum. No later cut can lower it, so the "
        "bound settles on the wrong side of the truth.",
        "Add the cuts one by one, then add mcmc-is-qmc and raise n.",
    ),
    "stopping": Lesson(
        "Knowing when to stop",
        {"page": "convergence", "view": "sequential", "model": "gbd", "samplers": "mc,sobol"},
        "Both runs end with a 95% guarantee on the optimality gap, and Sobol gets there with a "
        "fraction of the scenarios.",
        "Choose Drew's rule with padded-mc, and compare where it stops with the true optimum.",
    ),
    "ruin": Lesson(
        "Rare and ruinous",
        {"page": "strata", "model": "insurer"},
        "Well under one scenario in a hundred makes most of the variance. A classifier spots them "
        "before they are evaluated.",
        "Compare the paper's standard error, in the notes, with ours over a few seeds.",
    ),
    "race": Lesson(
        "No sampler wins everywhere",
        {"page": "compare", "model": "gbd"},
        "Even point sets win on this additive cost, and the chains lose to plain Monte Carlo.",
        "Race again on the newsvendor's high-variance distribution, and on the insurer.",
    ),
}
