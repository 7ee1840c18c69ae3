"""Independent stages, autoregressions and Markov chains that are fitted to measured paths."""

from collections import Counter
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from histories import FITS, guessing, loaded, stocking, years
from scipy import stats
from staged import by_hand, least, warehouse

from scenlab import models, sampling, solvers, studies
from scenlab.models.stage import Kind
from scenlab.sampling import Distribution, InputError
from support import SIGMAS, random_model

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")

COIN = {5: 0.5, 20: 0.5}
SLOW = pytest.mark.slow


def chances_of(model):
    chances = Counter()
    for path, weight in zip(*model.distribution.enumerate(), strict=True):
        chances[tuple(path)] += weight
    return chances


@pytest.mark.parametrize("risk", [{}, {"risk": 0.6, "level": 0.7}], ids=["neutral", "averse"])
@pytest.mark.parametrize(
    ("fit", "centre"), [("independent", 15), ("markov", 15), ("ar", 15), ("ar", 1)]
)
def test_cuts_reach_the_optimum_of_the_tree_in_plain_cvxpy(fit, centre, risk):
    """About 1 the values have both signs, so the autoregression is additive."""
    rows = centre + 5 * stats.zscore(years(4, 3, 0.9))
    model = loaded(warehouse(COIN), rows, fit, weights=[1, 2, 3, 4])
    assert fit != "ar" or ("additive" if centre == 1 else "multiplicative") in model.notes[0]
    chances = chances_of(model)
    right, training = by_hand(chances, **risk), solvers.sddp(model, seed=1, **risk)
    assert (training.objective, training.stopped) == (pytest.approx(right), "the bounds met")
    assert solvers.solve(model, method="extensive", **risk).objective == pytest.approx(right)
    if not risk:
        costs = training.policy.simulate(list(chances)).costs
        assert costs @ list(chances.values()) == pytest.approx(right)


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 60), marks=SLOW)])
def test_an_autoregression_has_cuts_in_bounds_and_constants_too(seeds):
    def outcome(model, method):
        try:
            return solvers.solve(model, method=method).objective
        except InputError as error:
            assert "infeasible" in str(error)
            return np.inf

    for seed in seeds:
        kinds = (Kind.RHS, Kind.CONSTANT, Kind.UPPER)
        model = random_model(seed, stages=4, complete=seed % 3 > 0, kinds=kinds)
        rows = years(4, 3, 0.8, seed)
        rows = [rows, np.exp(rows / 2), -np.exp(rows / 2)][seed // 2 % 3]
        model = loaded(replace(model, known_from=np.arange(1, 4)), rows, "ar")
        right = pytest.approx(outcome(model, "extensive"), rel=1e-6, abs=1e-6)
        assert outcome(model, "lshaped") == right, seed


@pytest.mark.parametrize("fit", FITS)
def test_cuts_with_stages_of_several_parameters_a_gap_and_a_value_used_again(fit):
    a, b, c, d = (
        cp.Parameter(shape, name=n) for n, shape in zip("abcd", [2, (), (), 2], strict=True)
    )
    x = [cp.Variable(bounds=[0, 60]) for _ in range(5)]
    stages = [
        least(x[0]),
        least(1.1 * x[1] + 3 * cp.pos(cp.sum(a) + b - x[0])),
        least(1.2 * x[2]),
        least(1.3 * x[3] + 3 * cp.pos(c + a[0] - x[1] - x[2])),
        least(x[4] + 4 * cp.pos(d[0] + 2 * d[1] - b - x[3])),
    ]
    model = models.from_stages(stages, dict.fromkeys([d, a, c, b], COIN))
    common = years(5, 1) + years(5, 6, 0, seed=1) / 10
    model = loaded(model, np.exp(2 + common / 3), fit)
    cuts, tree = (solvers.solve(model, method=how) for how in ("lshaped", "extensive"))
    assert (cuts.method, cuts.objective) == ("sddp", pytest.approx(tree.objective))


def shelf(periods):
    """Order up, see the demand, and pay 1 for each unit left and 9 for each owed."""
    level, demands = cp.Variable(name="level", bounds=[0, 1000]), []
    stages = [least(0 * level)]
    for t in range(periods):
        demands.append(cp.Parameter(name=f"demand{t}"))
        left, level = level - demands[-1], cp.Variable(name="level", bounds=[0, 1000])
        stages.append(least(cp.pos(left) + 9 * cp.neg(left) + 0 * level))
    return models.from_stages(stages, dict.fromkeys(demands, COIN))


@pytest.mark.parametrize("fit", FITS)
def test_a_policy_on_new_years_costs_what_the_newsvendor_formula_says(fit):
    """An order against a normal error costs 10 σ φ(z) at best, at the 90% quantile z.

    The memory leaves 1 − 0.9² of the variance. Ten states lose 2.3% of what they are told (Max,
    1960), and as they round the demand too, they may cost up to a tenth more.
    """
    rows = 100 + 15 * np.sin(np.arange(3)) + 10 * years(5000, 3, 0.9)
    training = solvers.sddp(loaded(shelf(3), rows[:1000], fit), seed=1, simulations=32)
    costs = training.policy.simulate(rows[1000:]).costs
    sds = 3 if fit == "independent" else 1 + 2 * np.sqrt(1 - 0.9**2)
    best, error = 100 * sds * stats.norm.pdf(stats.norm.ppf(0.9)), SIGMAS * stats.sem(costs)
    assert best - error < costs.mean() < best * (1.1 if fit == "markov" else 1) + error


@pytest.mark.parametrize("fit", FITS)
def test_a_policy_pays_for_the_real_values_and_never_looks_ahead(fit):
    """The new paths lie far out, midway between states, and on moves that were never seen."""
    rows = np.array([[2, 2, 2], [2, 2, 4], [2, 4, 4], [6, 6, 6], [6, 8, 6], [6, 8, 8]])
    model = loaded(guessing((), None, (), ()), rows, fit)
    policy = solvers.sddp(model, seed=1).policy
    grid = [-50, 0, 2, 3, 4, 6, 7, 8, 90]
    new = np.stack(np.meshgrid(grid, grid, grid, indexing="ij"), axis=-1)
    run = policy.simulate(new.reshape(-1, 3))
    guesses = np.stack([run.decisions[f"guess{t}"].reshape(9, 9, 9) for t in (0, 2, 3)], axis=-1)
    assert run.costs == pytest.approx(np.abs(new - guesses).sum(axis=-1).ravel(), abs=1e-6)
    assert np.ptp(guesses[..., 1], axis=(1, 2)).max() < 1e-6
    assert np.ptp(guesses[..., 2], axis=2).max() < 1e-6
    assert (np.ptp(guesses[..., 1]) > 1) == (fit != "independent")


def awkward(count=200):
    """Three stages of a series that is often 0, a constant, a negative series and a signed one."""
    z = years(count, 3)
    series = [np.maximum(z, 0), np.full(z.shape, 0.1), -np.exp(z), z + years(count, 3, seed=1)]
    rows = np.stack(series, axis=2)
    rows[:, 1, 2] = 0
    return rows.reshape(count, -1)


@pytest.mark.parametrize("fit", FITS)
def test_a_fit_keeps_weighted_means_signs_constants_and_the_dependence_within_a_stage(fit):
    rows = awkward()
    weights = 1 + 3 * (rows[:, 0] > 0)
    model = loaded(guessing(4, 4, 4), rows, fit, weights)
    mean, sample = np.average(rows, 0, weights), model.sample(2**14, "mc", 1)
    assert model.distribution.mean() == pytest.approx(mean)
    assert (np.abs(sample.mean(axis=0) - mean) <= SIGMAS * stats.sem(sample) + 1e-12).all()
    assert sample[:, 0::4].min() >= 0 >= sample[:, 2::4].max()
    assert (sample[:, 1::4] == 0.1).all() and not sample[:, 6].any()
    assert np.corrcoef(sample[:, 8], sample[:, 11])[0, 1] > 0.4  # The data have 0.6.
    below = model.distribution.marginal("w2[3]").cdf(np.array([0.3]))
    assert below == pytest.approx((sample[:, 11] <= 0.3).mean(), abs=SIGMAS * 0.5 / 2**6)


@pytest.mark.parametrize("fit", FITS)
def test_the_order_of_the_rows_and_columns_changes_nothing(fit):
    model, rows = guessing(4, 4, 4), awkward(30)
    plain = loaded(model, rows, fit)
    turned = loaded(model, rows[::-1, ::-1], fit, names=model.names[::-1])
    assert turned.sample(64, seed=1) == pytest.approx(plain.sample(64, seed=1), abs=1e-6)


@pytest.mark.parametrize(
    ("centre", "memory"), [(0, 0.8), (0, -0.8), (20, 0.8), (20, -0.5), (-20, 0.8)]
)
def test_an_autoregression_recovers_the_correlation_at_every_lag(centre, memory):
    count = 4000
    model = loaded(guessing((), (), (), ()), centre + years(count, 4, memory), "ar")
    found = np.corrcoef(model.sample(2**14, seed=1).T)[0]
    assert found == pytest.approx(memory ** np.arange(4), abs=SIGMAS / np.sqrt(count))


def test_an_autoregression_follows_series_that_change_places():
    a, b = years(2000, 2, 0.9), years(2000, 2, 0.5, seed=1)
    model = loaded(guessing(2, 2), np.column_stack([a[:, 0], b[:, 0], b[:, 1], a[:, 1]]), "ar")
    found = np.corrcoef(model.sample(2**14, seed=1).T)
    assert found[[0, 1], [3, 2]] == pytest.approx([0.9, 0.5], abs=SIGMAS / np.sqrt(2000))


def test_an_autoregression_stays_positive_and_tame_on_capped_data_with_zeros():
    rows = np.clip(years(400, 24, 0.95) + 0.5, 0, 2) ** 3
    model = loaded(stocking(wind=24), rows, "ar")
    corners = np.random.default_rng(1).choice([1e-12, 1 - 1e-12], (4096, 24))
    assert model.distribution.from_unit(corners).min() >= 0
    sample = model.sample(2**14, "mc", 1)
    squares = (sample - rows.mean(axis=0)) ** 2
    assert (squares.mean(axis=0) < rows.var(axis=0) + SIGMAS * stats.sem(squares)).all()


def test_an_autoregression_in_a_cost_has_no_certificate_but_a_chain_has_exact_cuts():
    model, rows = warehouse(COIN, weeks=8, priced=True), 15 + 3 * years(40, 8)
    with pytest.raises(InputError, match=r"cannot be certified.*enters a cost"):
        studies.certify(loaded(model, rows, "ar"))
    chain = loaded(model, rows, "markov", states=2)
    assert solvers.sddp(chain, seed=1).objective == pytest.approx(solvers.solve(chain).objective)


def test_a_chain_has_the_clusters_means_and_counts_their_moves():
    rows = [[0, 10], [2, 12], [1, 50], [20, 52], [22, 54]]
    model = loaded(guessing((), ()), rows, "markov", states=2)
    assert chances_of(model) == pytest.approx({(1, 11): 0.4, (1, 52): 0.2, (21, 52): 0.4})


@pytest.mark.parametrize("fit", FITS)
def test_two_stages_take_the_entries_of_their_vectors_as_periods(fit):
    wind = 10 + years(2000, 4, 0.8)
    model = loaded(stocking(wind=4, sun=4), np.hstack([wind, 2 * wind]), fit)
    sample = model.sample(4096, seed=1)
    assert sample[:, 4:] == pytest.approx(2 * sample[:, :4], rel=1e-4)
    memory = 0 if fit == "independent" else 0.8
    found = np.corrcoef(sample[:, 1], sample[:, 2])[0, 1]
    assert found == pytest.approx(memory, abs=SIGMAS / np.sqrt(2000))
    assert studies.estimate(model, np.zeros(8), seed=1).value == pytest.approx(
        9 * wind.mean(0).sum(), 1e-3
    )


@pytest.mark.parametrize(
    ("model", "rows", "options", "message"),
    [
        (stocking(a=(), b=()), 9, {"fit": "ar"}, "needs several periods"),
        (stocking(a=2, b=3), 9, {"fit": "markov"}, "needs several periods"),
        (stocking(a=3), 2, {"fit": "ar"}, "at least 3 paths"),
        (stocking(a=3), 9, {"fit": "markov", "states": 0}, "states must be a whole number"),
    ],
)
def test_a_fit_that_cannot_work_says_why(model, rows, options, message):
    with pytest.raises(InputError, match=message):
        loaded(model, years(rows, len(model.names)), **options)


@SLOW
@pytest.mark.parametrize("fit", ["rows", *FITS])
@pytest.mark.parametrize(("count", "periods"), [(5000, 4), (30, 365)])
def test_no_history_is_too_long(count, periods, fit):
    rows = 100 * np.exp(years(count + 4, periods) / 3)
    model = loaded(shelf(periods), rows[:count], fit, states=2 if fit == "markov" else None)
    assert model.distribution.mean() == pytest.approx(rows[:count].mean(axis=0))
    training = solvers.sddp(model, seed=1, iterations=2, simulations=2)
    assert np.isfinite(training.objective)
    assert training.policy.simulate(rows[: 4 if fit == "rows" else None][-4:]).costs.min() > -1e-6


VALUES = [[14], [6, 22], [4, 14, 30]]
MOVES = [[[0.4, 0.6]], [[0.7, 0.3, 0], [0, 0.5, 0.5]]]


@pytest.mark.parametrize("method", ["extensive", "lshaped"])
def test_each_stage_of_a_chain_can_have_its_own_states(method):
    chances = {(14, 6, 4): 0.28, (14, 6, 14): 0.12, (14, 22, 14): 0.3, (14, 22, 30): 0.3}
    model = warehouse(sampling.markov(VALUES, MOVES, [1]), priced=True)
    right = by_hand(chances, priced=True)
    assert solvers.solve(model, method=method).objective == pytest.approx(right)


@pytest.mark.parametrize(
    ("values", "moves", "mean"),
    [
        ([[1, 2], [3, 4]], np.eye(2), [1, 2]),
        ([[1, 2], [3, 4]], [np.eye(2)], [1, 2, 1, 2]),
        ([[1, 2], [3, 4]], [np.eye(2)], [1, 3]),
        ([[1, 2], [3, 4], [5, 6]], [[0, 1], [1, 0]], [1, 4, 5]),
        ([[1, 2], [[3, 4], [5, 6], [7, 8]]], [[[0, 0.5, 0.5], [1, 0, 0]]], [1, 6, 7]),
    ],
)
def test_a_row_is_a_state_wherever_that_fits_and_otherwise_a_stage(values, moves, mean):
    names = tuple("abcd"[: len(mean)])
    law = Distribution.independent({names: sampling.markov(values, moves, [1, 0])})
    assert law.mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((VALUES, MOVES[:1], [1]), "1 transition matrices, but its 3 stages need 2"),
        ((VALUES, MOVES[::-1], [1]), "must be 1 × 2"),
        ((VALUES, MOVES, [0.5, 0.5]), "first stage's 1 states"),
        ((VALUES, [[[0.4, 0.5]], MOVES[1]], [1]), "Row 0 of transition matrix 0 .* sums to 0.9"),
        ((VALUES[:2], MOVES[:1], [1]), "cannot fill the 3 entries"),
    ],
)
def test_a_bad_chain_with_its_own_states_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        warehouse(sampling.markov(*arguments))


def test_the_note_gives_the_largest_gap_between_distribution_functions():
    # One state is the mean, 5 or 2, which is above a half or three quarters of the values.
    rows = [[2, 0], [4, 0], [6, 0], [8, 8]]
    (note,) = loaded(guessing((), ()), rows, "markov", states=1).notes
    assert note.endswith("distribution function is 75%, for w1.")


def test_the_input_of_a_long_vector_has_a_short_name():
    names = [f"wind[{hour}]" for hour in range(24)]
    model = loaded(stocking(wind=24, load=()), years(5, 24), names=names)
    assert model.distribution.inputs == ("load", "observation of wind[0] to wind[23]")
