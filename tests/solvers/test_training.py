"""SDDP on trees that are too large to follow whole, against dynamic programming and plain solves."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize
from staged import START, STICKY, by_hand, chain_paths, least, warehouse

from scenlab import models, sampling, solvers, studies
from scenlab.models.stage import Kind, Stage, entry
from scenlab.solvers.backends import backend_for
from scenlab.solvers.execution import threads
from scenlab.solvers.multistage import passes
from scenlab.solvers.multistage.cuts import Cuts
from scenlab.solvers.multistage.floors import add_floors
from scenlab.solvers.multistage.policy import CutPolicy
from scenlab.solvers.multistage.stage_problem import StageProblem
from scenlab.solvers.risk import NEUTRAL

ROOM, NEED = 60, 6


def dam(rains, months, start=45, in_rows=False):
    """Fuel costs 1 a unit, and 21 beyond 2 units. `rains` has whole numbers and their chances."""
    stages, laws, level = [], {}, start
    for _ in range(months):
        old, level = level, cp.Variable(name="level", bounds=None if in_rows else [0, ROOM])
        used, burnt, rain = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Parameter()
        rules = [level <= old + rain - used, used + burnt == NEED]
        rules += [level >= 0, 2 * level <= 2 * ROOM] if in_rows else []
        stages.append(least(burnt + 20 * cp.pos(burnt - 2), *rules))
        laws[rain] = rains
    return models.from_stages(stages, laws)


def dam_values(rains, months, risk=0.0):
    """Row t has the cost after t months by level. The risk is that of the worst outcome."""
    flows, odds, used = np.array(list(rains)), np.array(list(rains.values())), np.arange(NEED + 1)
    left = np.arange(ROOM + 1 + flows.max())[:, None] - used
    now = np.where(left < 0, np.inf, NEED - used + 20 * np.maximum(NEED - 2 - used, 0))
    values = [np.zeros(ROOM + 1)]
    for _ in range(months):
        best = (now + values[0][left.clip(0, ROOM)]).min(axis=1)
        best = best[np.arange(ROOM + 1)[:, None] + flows]
        values.insert(0, (1 - risk) * best @ odds + risk * best.max(axis=1))
    return np.array(values)


def cut_values(policy, t):
    """The cuts' future cost after month t, at every whole level and in the user's units."""
    inner = policy._inner
    problem = inner.problem(t, 0)
    levels = np.arange(ROOM + 1.0)[:, None] / inner.program.units[inner.origins[t][problem.state]]
    return inner.program.cost_unit * problem.cuts.future_cost(levels)


EVEN = dict.fromkeys(range(12), 1 / 12)


@pytest.mark.parametrize("in_rows", [False, True])
@pytest.mark.parametrize("iterations", [3, 12])
def test_every_cut_stays_below_the_true_future_cost(iterations, in_rows):
    """Those that were lifted, and those from lower bounds on some outcomes, too."""
    run = solvers.sddp(dam(EVEN, 30, in_rows=in_rows), seed=1, iterations=iterations)
    truth = dam_values(EVEN, 30)
    for t in range(1, 30):
        assert (cut_values(run.policy, t) <= truth[t] + 1e-7).all()


def test_a_large_tree_stalls_at_the_optimum():
    run = solvers.sddp(dam(EVEN, 6, start=5), seed=1)
    assert run.stopped == "the bound stalled"
    assert run.objective == pytest.approx(dam_values(EVEN, 6)[0, 5], rel=1e-4)
    assert "bound on the optimum" in run.summary()


def test_lifting_finds_more_of_the_bound_in_as_many_passes(monkeypatch):
    model, truth = dam(EVEN, 60), dam_values(EVEN, 60)[0, 45]

    def shortfall():
        runs = [solvers.sddp(model, seed=seed, iterations=6, simulations=2) for seed in range(2)]
        return truth - np.mean([run.objective for run in runs])

    lifted = shortfall()
    monkeypatch.setattr("scenlab.solvers.multistage.lifting.Lifts.lift", lambda *_: False)
    assert 0 <= lifted < shortfall()


@pytest.mark.parametrize("seed", range(3))
def test_under_risk_the_paths_find_a_run_of_rare_droughts(seed):
    rains = {0: 0.02, 7: 0.49, 12: 0.49}
    run = solvers.sddp(dam(rains, 12), risk=0.5, level=0.98, seed=seed)
    assert run.objective == pytest.approx(dam_values(rains, 12, risk=0.5)[0, 45], rel=1e-3)
    assert "averages" not in run.summary()


@pytest.mark.parametrize("seeds", [1, pytest.param(12, marks=pytest.mark.slow)])
def test_a_tolerance_holds_where_rare_paths_make_up_the_cost(seeds):
    rains = {0: 0.2, 4: 0.3, 9: 0.3, 14: 0.2}
    model, truth = dam(rains, 14), dam_values(rains, 14)[0, 45]
    for seed in range(seeds):
        run = solvers.sddp(model, seed=seed, tolerance=0.01)
        assert "tolerance" in run.stopped
        assert 0.99 * truth <= run.objective <= truth


def shortages(*laws):
    stock, stages, needs = cp.Variable(bounds=[0, 50]), [], {}
    stages.append(least(2 * stock))
    for law in laws:
        needs[need := cp.Parameter()] = law
        stages.append(least(9 * cp.pos(need - stock)))
    return models.from_stages(stages, needs)


@pytest.mark.parametrize("sampler", ["sobol", "mc"])
def test_fresh_samples_claim_no_tolerance_that_a_later_stages_noise_breaks(sampler):
    model = shortages("uniform(0, 0.01)", "lognormal(2, 1)", "lognormal(2, 1)")
    for seed in range(3):
        run = solvers.sddp(model, sampler=sampler, n=8, seed=seed, tolerance=0.1, iterations=20)
        assert "tolerance" not in run.stopped
        assert "estimate the optimum" in run.summary()


def test_the_optimum_of_one_sample_is_called_that():
    run = solvers.sddp(shortages("lognormal(2, 1)", "lognormal(2, 1)"), n=4, seed=1, resample=False)
    assert run.summary().startswith("On one sample")


@pytest.mark.parametrize("seed", range(8))
def test_rounding_in_a_pilot_solution_sets_no_unit(seed):
    """Free states that are 0 on a typical path, in units that leave them a residue of 1e-8."""

    def stock(unit):
        rng, stages, laws = np.random.default_rng(seed), [], {}
        left = rng.uniform(0, 4, 2) * unit
        for _ in range(4):
            laws[need := cp.Parameter(2)] = sampling.table(rng.uniform(1, 6, (2, 2)) * unit)
            old, left, made = left, cp.Variable(2), cp.Variable(2, nonneg=True)
            kept = 0.9 * np.eye(2) + rng.uniform(-0.2, 0.2, (2, 2))
            cost = rng.uniform(1, 3, 2) @ made + cp.sum(cp.maximum(0.5 * left, -6 * left))
            stages.append(least(cost, left == kept @ old + made - need, cp.sum(made) <= 10 * unit))
        return models.from_stages(stages, laws)

    right = solvers.solve(stock(1), method="extensive").objective
    for unit in (1e7, 1e8):
        assert solvers.sddp(stock(unit), seed=1).objective == pytest.approx(unit * right, rel=1e-6)


def test_a_few_paths_give_the_summary_no_cost():
    steps = []
    with studies.watch(steps.append):
        run = solvers.sddp(dam(EVEN, 8), seed=1, iterations=4)
    assert "The policy" not in steps[-1].partial.summary()
    assert "The policy averages" in run.summary()


def test_a_floor_is_the_cost_with_a_free_choice_of_each_state():
    stages, laws, stock = [], {}, 0
    for _ in range(5):
        old, stock, need = stock, cp.Variable(bounds=[0, 3]), cp.Parameter()
        bought = cp.Variable(nonneg=True)
        stages.append(least(2 * bought - 1, stock == old + bought - need))
        laws[need] = {3: 0.5, 7: 0.5}
    policy = CutPolicy(backend_for(models.from_stages(stages, laws)).decomposition())
    add_floors(policy, dict(enumerate(policy.process.all_outcomes(), 1)), NEUTRAL)
    floors = [policy.program.cost_unit * own[0].cuts.intercepts for own in policy.problems]
    # From a full store a stage costs 2 × (need − 3) − 1. The first that decides gets no floor.
    assert [floor.tolist() for floor in floors] == [[], [], [9], [6], [3], []]


@pytest.mark.parametrize("risk", [0, 0.5])
@pytest.mark.parametrize("moves", [STICKY, [[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.1, 0.1, 0.8]]])
def test_markov_states_that_share_cuts_reach_the_trees_optimum(moves, risk, monkeypatch):
    monkeypatch.setattr(passes, "_MOST_EXACT_PATHS", 0)
    levels = [6.5, 14.2, 30.1]
    model = warehouse(sampling.markov(levels, moves, START), weeks=4, priced=True)
    right = by_hand(chain_paths(moves, START, 4), levels.__getitem__, True, risk, 0.7)
    run = solvers.sddp(model, seed=1, risk=risk, level=0.7)
    assert right * (1 - 1e-4) <= run.objective <= right * (1 + 1e-7)


def random_stage(rng, kinds):
    """Four rows and eight columns, of which the last four make it feasible, after two states."""
    places = [{"row": rng.integers(4), "column": rng.integers(2)} for _ in range(2 * len(kinds))]
    random = [entry(k, j % 3, factor=0.3, **places[j]) for j, k in enumerate(kinds * 2)]
    matrix = np.hstack([rng.normal(size=(4, 4)), np.eye(4)])
    cost, upper = np.append(rng.normal(size=4), [9] * 4), [5] * 4 + [np.inf] * 4
    rows = {"link": rng.normal(size=(4, 2)), "row_lower": rng.normal(size=4)}
    return Stage.of("abcdefgh", cost, "pqrs", matrix, upper=upper, random=random, **rows)


def plain_value(stage, cuts, state, scenario):
    fixed = {kind: np.zeros((4, 8)) for kind in Kind}
    for kind, row, column, variable, factor in stage.random.tolist():
        at = row * (kind in (Kind.RHS, Kind.MATRIX, Kind.LINK)), column
        at = at if kind not in (Kind.RHS, Kind.CONSTANT) else (at[0], 0)
        fixed[kind][at] += factor * scenario[variable]
    used = (stage.link.toarray() + fixed[Kind.LINK][:, :2]) @ state
    matrix = np.column_stack([stage.matrix.toarray() + fixed[Kind.MATRIX], np.zeros(4)])
    below = np.column_stack([cuts.slopes, np.zeros((len(cuts), 6)), -np.ones(len(cuts))])
    limits = np.append(used - stage.row_lower - fixed[Kind.RHS][:, 0], -cuts.intercepts)
    bounds = zip(fixed[Kind.LOWER][0], stage.upper + fixed[Kind.UPPER][0], strict=True)
    cost = np.append(stage.cost + fixed[Kind.COST][0], 1)
    found = optimize.linprog(
        cost, np.vstack([-matrix, below]), limits, bounds=[*bounds, (None,) * 2]
    )
    return found.fun + fixed[Kind.CONSTANT][0, 0]


@pytest.mark.parametrize("kinds", [[Kind.RHS, Kind.LINK], list(Kind)])
def test_a_stage_that_holds_only_some_cuts_answers_as_if_it_held_all(kinds):
    rng = np.random.default_rng(1)
    stage = random_stage(rng, kinds)
    problem, scenarios = (
        StageProblem(stage, np.arange(2)),
        rng.normal(size=(12, 3)) * (20 if len(kinds) == 2 else 1),
    )
    for _ in range(30):
        points = rng.uniform(0, 5, (6, 2))
        tangents = Cuts.of(2 * (points - 2), 8 - np.square(points).sum(axis=1))
        problem.update(problem.cuts + tangents)
        states = rng.normal(size=(4, 2)) * 3
        found = problem.tangents(states, scenarios)
    assert len(found.cuts) < len(problem.cuts)
    right = np.array([[plain_value(stage, problem.cuts, x, s) for s in scenarios] for x in states])
    assert found.values == pytest.approx(right, abs=1e-6)
    rough = problem.tangents(states, scenarios, error=np.inf)
    assert (rough.values < right - 1e-6).any() == (len(kinds) == 2)
    for own in (found, rough):
        # Each tangent, carried to any of the other states, stays below the value there.
        moved = own.values + np.einsum("skd,osd->osk", own.slopes, states[:, None] - states)
        assert (moved <= right[:, None] + 1e-6).all()


def test_the_answer_does_not_depend_on_the_threads(monkeypatch):
    rng, stages, laws, level = np.random.default_rng(1), [], {}, np.full(12, 5.0)
    for _ in range(4):
        old, level, rain = level, cp.Variable(12, bounds=[0, 10]), cp.Parameter(12)
        used, short = cp.Variable(12, nonneg=True), cp.Variable(9, nonneg=True)
        rules = [level <= old + rain - used, rng.random((9, 12)) @ used + short >= 25]
        stages.append(least(rng.uniform(1, 2, 9) @ short, *rules))
        laws[rain] = sampling.table(rng.uniform(0, 6, (40, 12)))
    model = models.from_stages(stages, laws)
    shared = solvers.sddp(model, seed=1, iterations=6, simulations=2)
    monkeypatch.setattr(threads, "pool", None)
    assert solvers.sddp(model, seed=1, iterations=6, simulations=2).history.equals(shared.history)


def test_memory_grows_linearly_with_the_horizon():
    def peak(months):
        model = dam(dict.fromkeys(range(100), 0.01), months)
        tracemalloc.start()
        solvers.sddp(model, seed=1, iterations=1, simulations=2)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(120) < 4.5 * peak(30)


def test_large_fresh_samples_do_reach_a_tolerance():
    """The best stock is the 8/9 quantile of the need, which is uniform."""
    model, stock = shortages("uniform(0, 10)", "uniform(0, 10)"), 80 / 9
    run = solvers.sddp(model, sampler="mc", n=8192, seed=1, tolerance=0.1, simulations=1024)
    assert "tolerance" in run.stopped
    assert run.objective == pytest.approx(2 * stock + 0.9 * (10 - stock) ** 2, rel=0.1)
