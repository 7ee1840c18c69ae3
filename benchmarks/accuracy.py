"""The manual's figures on the samplers' errors and intervals, and on time with the horizon."""

import itertools
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import closed_forms
import numpy as np
from published import FAMILIES, PUBLISHED

from scenlab import models, sampling, solvers
from scenlab.solvers.backends import backend_for
from scenlab.solvers.reference import decision, known_cost
from scenlab.studies.execution.workers import gather
from support import NEWSVENDOR_AT_50, rms
from timing import duration

SAMPLERS = ("mc", "sobol", "idg", "mcmc-is-qmc", "auto")
BUDGETS = (1024, 4096, 16_384)

# A cost, its variables and its mean.
Problem = tuple[Any, Any, float]


def _runs(problem: Problem, name: str, n: int, seeds: range) -> list[sampling.Estimate]:
    cost, variables, _ = problem
    return [sampling.integrate(cost, variables, sampler=name, n=n, seed=seed) for seed in seeds]


def _errors(problem: Problem, name: str, n: int, seeds: range) -> list[float]:
    return [run.value / problem[2] - 1 for run in _runs(problem, name, n, seeds)]


def _written(error: float) -> str:
    return f"{error:.1e}".replace("e-0", "e-").replace("e+00", "")


def _at_fifty(shape: str, products: int) -> Problem:
    model = models.load("newsvendor", distribution=shape, products=products)
    cost = backend_for(model).integrand(np.full(products, 50.0)).function
    return cost, model.distribution, products * NEWSVENDOR_AT_50[shape]


def dimensions() -> Iterator[list[str]]:
    yield ["Cost", "Variables", *(f"`{name}`" for name in SAMPLERS)]
    problems = [
        *(
            (f"newsvendor, {shape}", 2 * products, _at_fifty(shape, products))
            for products in (1, 10)
            for shape in NEWSVENDOR_AT_50
        ),
        ("a sum of normals over 4σ", 30, closed_forms.tails()),
        ("the same in three directions", 30, closed_forms.tails(30, (3.8, 4.0, 4.2))),
        ("a sum of exponential claims", 30, closed_forms.claims()),
    ]
    for title, d, problem in problems:
        cells = [
            _written(rms(_errors(problem, name, 32_768, range(30))))
            if d < 30 or name not in ("idg", "mcmc-is-qmc")
            else ""
            for name in SAMPLERS
        ]
        yield [title, str(d), *cells]


def _built_in(name: str, **options: str) -> Problem:
    model = models.load(name, **options)
    x = decision(model, None)
    cost, truth = backend_for(model).integrand(x).function, known_cost(model, x)
    if truth is None:
        truth = sampling.integrate(
            cost, model.distribution, sampler="auto", n=2**19, seed=999
        ).value
    return cost, model.distribution, truth


def _screened(problem: Problem, names: list[str], n: int, seeds: range) -> dict[str, float]:
    errors = {}
    for name in names:
        try:
            errors[name] = rms(_errors(problem, name, n, seeds))
        except sampling.InputError:  # Such as idg, with too many variables for n.
            continue
    return dict(sorted(errors.items(), key=lambda item: item[1]))


def choices() -> Iterator[list[str]]:
    """The error of auto over the best rival's. Rivals are screened on seeds of their own, and one
    that is far behind sits out the larger budgets."""
    yield ["Model", *(f"n = {n:,}" for n in BUDGETS)]
    options = [("newsvendor", {"distribution": shape}) for shape in NEWSVENDOR_AT_50]
    options += [(name, {}) for name in models.BUILT_IN if name != "newsvendor"]
    for name, own in options:
        problem, cells = _built_in(name, **own), []
        rivals = [s for s in sampling.SAMPLERS if s != "auto" and sampling.sampler(s).randomised]
        for n in BUDGETS:
            if (problem[1].size or np.inf) <= n:
                cells.append("exact")
                continue
            screened = _screened(problem, rivals, n, range(100, 106))
            rivals = [s for s, error in screened.items() if error <= 8 * min(screened.values())]
            best, error = next(iter(_screened(problem, rivals[:3], n, range(40)).items()))
            own_error = rms(_errors(problem, "auto", n, range(40)))
            # A polynomial cost leaves only rounding.
            cells.append("exact" if own_error < 1e-12 else f"{own_error / error:.1f} × `{best}`")
        yield [", ".join([name, *own.values()]), *cells]


def coverage() -> Iterator[list[str]]:
    """Each cell: the runs called reliable, and of those the ones that cover and that are far off."""
    names, seeds = ("auto", "sobol"), range(1000, 1020)
    heads = ("reliable", "cover", "far off")
    yield ["Problems", *(f"`{name}`: {head}" for name in names for head in heads)]
    errors: dict[tuple[str, str], list[float]] = {}
    for (family, titles), name in itertools.product(FAMILIES.items(), names):
        tasks = [partial(_in_half_widths, title, name, seeds) for title in titles]
        errors[family, name] = [error for own in gather(tasks, family) for error in own]
        errors.setdefault(("all", name), []).extend(errors[family, name])
    for family in (*FAMILIES, "all"):
        cells = []
        for name in names:
            own = np.array(errors[family, name])
            trusted = own[~np.isnan(own)]
            rates = [np.mean(trusted <= 1), np.mean(trusted > 2)] if len(trusted) else []
            cells += [f"{len(trusted) / len(own):.0%}", *([f"{r:.1%}" for r in rates] or ["", ""])]
        yield [f"{family} ({len(errors[family, names[0]]) // len(seeds)})", *cells]


def _in_half_widths(title: str, name: str, seeds: range) -> list[float]:
    """Each run's error, or NaN if it is not called reliable."""
    cost, laws, truth = PUBLISHED[title]()
    runs = _runs((cost, sampling.Distribution.independent(laws), truth), name, 4096, seeds)
    return [
        abs(r.value - truth) / (r.interval[1] - r.value) if r.reliable else np.nan for r in runs
    ]


def decisions() -> Iterator[list[str]]:
    names = ("mc", "sobol", "auto")
    yield ["Model", "Objective", *(f"`{name}`" for name in names)]
    for title, options, risk, level in (
        ("portfolio", {}, 1, 0.99),
        ("portfolio", {"returns": "student-t"}, 1, 0.99),
        ("portfolio", {"assets": 100}, 1, 0.99),
        ("portfolio", {}, 0.5, 0.99),
        ("portfolio", {}, 1, 0.9),
        ("outages", {}, 0, 0.95),
        ("newsvendor", {"distribution": "rare-event", "products": 10}, 0, 0.95),
        ("newsvendor", {}, 0, 0.95),
    ):
        model = models.load(title, **options)
        truth, how = model.truth, {"n": 1024, "risk": risk, "level": level}
        objective = partial(_true_objective, model, risk, level)
        best = objective(truth.best_decision(risk, level)) if risk else truth.objective
        cells = []
        for name in names:
            found = [
                objective(solvers.solve(model, sampler=name, seed=s, **how).x) for s in range(40)
            ]
            gap = 100 * (np.mean(found) - best) / abs(best)
            cells.append(np.format_float_positional(gap, 2, fractional=False, trim="-") + "%")
        shown = ", ".join([title, *(f"{key}={value}" for key, value in options.items())])
        yield [
            shown,
            {0: "mean", 1: f"CVaR at {level}"}.get(risk, f"half of each, at {level}"),
            *cells,
        ]


def _true_objective(model: Any, risk: float, level: float, x: np.ndarray) -> float:
    tail = model.truth.cvar(x, level) if risk else 0.0
    later = (1 - risk) * model.truth.expected_cost(x) + risk * tail
    return backend_for(model).first_stage_cost(x) + later


def horizon() -> Iterator[list[str]]:
    yield ["Stages", "Iterations", "Processor time", "Error of the cost"]
    for days in (1, 4, 10, 24, 49):
        model, start = models.load("newsvendor", days=days), time.process_time()
        run = solvers.sddp(model, sampler="mcmc-is-qmc", n=4096, seed=1)
        error = abs(run.objective / model.truth.objective - 1)
        yield [
            str(days + 1),
            str(run.iterations),
            duration(time.process_time() - start),
            f"{error:.3%}",
        ]
