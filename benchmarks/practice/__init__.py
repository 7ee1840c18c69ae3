"""Two-stage models from many fields, solved by Scenlab and as an extensive form in plain cvxpy.

The data are synthetic, in each field's own units. Both sides are timed once, in CPU seconds, from
writing the cvxpy expressions to the optimum. A ratio above 1 means that Scenlab is the faster.
"""

import gc
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from scenlab import models, sampling, solvers
from timing import duration

from . import energy, industry, networks, nonlinear, services
from .case import Case

MODELS = {
    model.__name__.replace("_", " "): model
    for field in (energy, networks, industry, services, nonlinear)
    for model in field.MODELS
}


def stages(case: Case) -> tuple[list[cp.Problem], cp.Parameter]:
    """A Problem for each stage, and the Parameter that stands for a scenario."""
    data = cp.Parameter(case.rows.shape[1], name="data")
    x, *first = case.first()
    parts = first, case.second(x, data)
    return [cp.Problem(cp.Minimize(cost), rules) for cost, rules in parts], data


def with_scenlab(case: Case) -> solvers.Solution:
    problems, data = stages(case)
    model = models.from_stages(problems, {data: sampling.table(case.rows)})
    attitude = {"risk": case.risk, "level": case.level} if case.risk else {}
    return solvers.solve(model, **attitude)


def with_cvxpy(case: Case) -> float:
    """The optimum of the extensive form, with one copy of the second stage for each row."""
    x, total, constraints = case.first()
    outcomes = []
    for row in case.rows:
        cost, rules = case.second(x, row)
        outcomes.append(cost)
        constraints += rules
    later = cp.hstack(outcomes)
    total += (1 - case.risk) * cp.mean(later)
    if case.risk:
        total += case.risk * cp.cvar(later, case.level)
    problem = cp.Problem(cp.Minimize(total), constraints)
    options = {"mip_rel_gap": 1e-8} if problem.is_mixed_integer() else {}
    problem.solve(solver=case.solver, **options)
    assert problem.status == cp.OPTIMAL, f"plain cvxpy ended as {problem.status}"
    return problem.value


def size(case: Case) -> str:
    """First-stage decisions, second-stage variables as they are written, and scenarios."""
    (first, second), _ = stages(case)
    early = sum(v.size for v in first.variables())
    both = sum(v.size for v in (first + second).variables())
    return f"{early:,}, {both - early:,}, {len(case.rows)}"


def timed(solve: Callable[[Case], Any], case: Case) -> tuple[float, Any]:
    gc.collect()
    start = time.process_time()
    result = solve(case)
    return time.process_time() - start, result


def warm_up() -> None:
    """Keeps the imports that both libraries put off until a first solve out of the timings."""
    for model in (industry.crop_planning, networks.truck_hire, nonlinear.log_utility_savings):
        case = model()
        case = replace(case, rows=case.rows[:3])
        with_scenlab(case)
        with_cvxpy(case)


def table(words: Sequence[str] = ()) -> Iterator[list[str]]:
    """A row for each model, or for those whose names hold one of `words`."""
    wanted = [word.lower().replace("_", " ") for word in words]
    names = [name for name in MODELS if not wanted or any(word in name for word in wanted)]
    if not names:
        raise SystemExit(f"No model has such a name. The models are: {', '.join(MODELS)}.")
    warm_up()
    yield ["Model", "Decisions, recourse, scenarios", "Method", "Scenlab", "Plain cvxpy", "Ratio"]
    ratios = []
    for name in names:
        case = MODELS[name]()
        plain, optimum = timed(with_cvxpy, case)
        ours, best = timed(with_scenlab, case)
        assert abs(best.objective - optimum) <= 1e-5 * abs(optimum), (
            f"{name}: Scenlab finds {best.objective}, and plain cvxpy {optimum}"
        )
        ratios.append(plain / ours)
        yield [name, size(case), best.method, duration(ours), duration(plain), f"{ratios[-1]:.2f}×"]
    yield ["Median", "", "", "", "", f"{np.median(ratios):.2f}×"]
