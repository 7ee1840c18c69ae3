"""Independent references and random problems for the tests."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import optimize, stats

from scenlab.models.linear import LinearModel
from scenlab.models.stage import Kind, Stage, entry
from scenlab.sampling import Distribution

ROOT = Path(__file__).resolve().parent.parent
# E Q(50, ξ) of the newsvendor, in closed form or by quadrature.
NEWSVENDOR_AT_50 = {"lognormal": -112.383337, "high-variance": -431.082221, "rare-event": -300.0}
# A correct method misses a bound of this many standard errors once in 100,000 tries.
SIGMAS = 4.5


def assert_unbiased(estimates, truth, truth_error=0.0):
    estimates = np.asarray(estimates)
    error = math.hypot(estimates.std(ddof=1) / math.sqrt(len(estimates)), truth_error)
    reach = stats.t.isf(stats.norm.sf(SIGMAS), len(estimates) - 1)
    assert abs(estimates.mean() - truth) <= reach * error + 1e-12 * abs(truth)


def assert_near(estimate, truth):
    """Within the estimate's own error, allowing for its few degrees of freedom."""
    assert abs(estimate.value - truth) <= 4 * (estimate.interval[1] - estimate.value) < math.inf


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def random_stage(rng, earlier, variables, *, complete=True, kinds=tuple(Kind)):
    """Small whole numbers make ties and degenerate vertices common."""
    m, n = rng.integers(1, 5), rng.integers(1, 6)
    matrix = rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < 0.6)
    link = rng.integers(-2, 3, (m, earlier)) * (rng.random((m, earlier)) < 0.6)
    rhs, sense = rng.integers(-3, 4, m).astype(float), rng.integers(4, size=m)
    row_lower = np.where(sense == 0, -np.inf, rhs)
    row_upper = np.choose(sense, [rhs, np.inf + rhs, rhs, rhs + 2])
    shape = rng.integers(5, size=n)
    lower, upper = (
        np.choose(shape, [0, -np.inf, -3, -np.inf, 1]),
        np.choose(shape, [np.inf, np.inf, 4, 5, 6]),
    )
    random = []
    for variable in variables:
        for kind in rng.choice(kinds, 2):
            width = earlier if kind == Kind.LINK else n
            row = rng.integers(m) if kind in (Kind.RHS, Kind.LINK, Kind.MATRIX) else 0
            column = 0 if kind in (Kind.RHS, Kind.CONSTANT) else rng.integers(width)
            random.append(
                entry(kind, variable, row=row, column=column, factor=rng.choice([-0.5, 0.5, 0.25]))
            )
    stage = Stage.of(
        [f"y{j}" for j in range(n)],
        rng.integers(-3, 4, n),
        [f"r{i}" for i in range(m)],
        matrix,
        link=link,
        row_lower=row_lower,
        row_upper=row_upper,
        lower=lower,
        upper=upper,
        random=random,
        constant=float(rng.integers(3)),
    )
    # A row for each column without bounds keeps the stage bounded, while the column stays free.
    loose = np.flatnonzero(np.isinf(upper - lower))
    stage = stage.with_rows([f"box{j}" for j in loose], np.eye(n)[loose], -20, 20)
    if complete:
        slack = np.eye(len(stage.rows), m)
        stage = stage.with_columns(
            [f"s{i}" for i in range(2 * m)], 9, 0, np.inf, np.hstack([slack, -slack])
        )
    return stage


def random_model(seed, *, stages=2, complete=True, kinds=tuple(Kind), continuous=False):
    rng = np.random.default_rng(seed)
    width = rng.integers(1, 4)
    first = Stage.of(
        [f"x{j}" for j in range(width)],
        rng.integers(-2, 3, width),
        ["budget"],
        np.ones((1, width)),
        row_upper=6,
        lower=-4,
        upper=5,
    )
    built, marginals = [first], {}
    for _ in range(stages - 1):
        own = range(len(marginals), len(marginals) + (rng.integers(1, 4) if stages == 2 else 1))
        for variable in own:
            values = rng.choice([-2, -1, 0, 1, 2], 3, replace=False)
            table = dict(zip(values, rng.dirichlet(np.full(3, 5)), strict=True))
            marginals[f"v{variable}"] = stats.uniform(-2, 4) if continuous else table
        earlier = sum(len(stage.columns) for stage in built)
        built.append(random_stage(rng, earlier, own, complete=complete, kinds=kinds))
    return LinearModel(
        name="random",
        distribution=Distribution.independent(marginals),
        stages=tuple(built),
        maximise=bool(rng.integers(2)),
    )


def second_stage_data(stage, x, scenario):
    """The stage's numbers in one scenario, put together entry by entry."""
    matrix, link, cost = stage.matrix.toarray(), stage.link.toarray(), stage.cost.copy()
    lower, upper, shift = stage.lower.copy(), stage.upper.copy(), np.zeros(len(stage.rows))
    constant = np.array([stage.constant])
    for kind, row, column, variable, factor in stage.random.tolist():
        target, place = {
            Kind.RHS: (shift, row),
            Kind.LOWER: (lower, column),
            Kind.UPPER: (upper, column),
            Kind.COST: (cost, column),
            Kind.MATRIX: (matrix, (row, column)),
            Kind.LINK: (link, (row, column)),
            Kind.CONSTANT: (constant, 0),
        }[kind]
        target[place] += factor * scenario[variable]
    shift -= link @ x
    return cost, constant[0], matrix, stage.row_lower + shift, stage.row_upper + shift, lower, upper


def solved_alone(stage, x, scenario):
    """One cold solve through SciPy; infinite if it is infeasible."""
    cost, constant, matrix, row_lower, row_upper, lower, upper = second_stage_data(
        stage, x, scenario
    )
    rows = optimize.LinearConstraint(matrix, row_lower, row_upper)
    result = optimize.milp(
        cost, constraints=rows, bounds=optimize.Bounds(lower, upper), integrality=stage.integer
    )
    return result.fun + constant if result.status == 0 else math.inf


def ishigami(rows):
    return np.sin(rows[:, 0]) * (1 + 0.1 * rows[:, 2] ** 4) + 7 * np.sin(rows[:, 1]) ** 2


def normals(d):
    return {f"z{j}": "normal(0, 1)" for j in range(d)}


def uniforms(d, low=0.0, high=1.0):
    return {f"u{j}": stats.uniform(low, high - low) for j in range(d)}


def with_integers(model, seed):
    rng = np.random.default_rng(seed)
    stages = [
        replace(s, integer=(rng.random(len(s.cost)) < 0.5) & np.isfinite(s.upper - s.lower))
        for s in model.stages
    ]
    return replace(model, stages=tuple(stages))


def with_binaries(model, seed):
    """A binary first stage, and some whole numbers in the second."""
    first, second = with_integers(model, seed).stages
    ones = np.ones(len(first.cost))
    return replace(
        model, stages=(replace(first, lower=0 * ones, upper=ones, integer=ones > 0), second)
    )


def facilities(seed, sites, clients):
    """Open sites, then send each client who turns up to one of them, paying for any overflow."""
    rng = np.random.default_rng(seed)
    loads = rng.integers(5, 25, (sites, clients))
    first = Stage.of(
        [f"x{j}" for j in range(sites)], rng.integers(10, 30, sites), upper=1, integer=True
    )
    pairs, each = sites * clients, np.eye(sites)
    second = Stage.of(
        [f"y{j}" for j in range(pairs + sites)],
        np.append(-rng.integers(5, 25, pairs), np.full(sites, 20)),
        [f"r{i}" for i in range(clients + sites)],
        np.block(
            [
                [np.tile(np.eye(clients), sites), np.zeros((clients, sites))],
                [each.repeat(clients, axis=1) * loads.ravel(), -each],
            ]
        ),
        link=np.vstack([np.zeros((clients, sites)), -each * (15 * clients // sites)]),
        row_lower=np.append(np.zeros(clients), np.full(sites, -np.inf)),
        row_upper=0,
        upper=np.append(np.ones(pairs), np.full(sites, np.inf)),
        integer=np.arange(pairs + sites) < pairs,
        random=[entry(Kind.RHS, i, row=i) for i in range(clients)],
    )
    present = {f"client{i}": {0: 0.5, 1: 0.5} for i in range(clients)}
    return LinearModel(
        name="facilities", distribution=Distribution.independent(present), stages=(first, second)
    )
