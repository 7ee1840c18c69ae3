"""Every atom of the installed cvxpy, copied and read, against cvxpy itself."""

import importlib
import inspect
import pickle
import pkgutil
import time

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.affine import wraps
from cvxpy.atoms.atom import Atom
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import partial_optimize

from scenlab import models, sampling, solvers, studies
from scenlab.models.cvx import canonical
from scenlab.models.cvx.copying import Copier
from scenlab.models.cvx.leaves import Leaves, nodes
from scenlab.sampling import InputError

pytestmark = pytest.mark.filterwarnings("ignore:::cvxpy", "ignore::DeprecationWarning")

# Positive definite but not symmetric, with no two entries alike, so that a mix-up shows.
POINT = np.array([[0.9, 0.12, 0.25], [0.17, 0.7, 0.08], [0.21, 0.05, 0.55]])
OTHER = np.arange(1.0, 10).reshape(3, 3) ** 0.5
CERTAIN = sampling.table([POINT.ravel()])
LAW = {1: 0.5, 3: 0.5}


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def symmetric(m):
    return (m + m.T) / 2


def cube(m):
    return cp.reshape(cp.hstack([cp.vec(m, "C"), cp.vec(m, "F")[:3] + 1]), (2, 3, 2), "C")


def four(m):
    return cp.kron(OTHER[:2, :2] + 2 * np.eye(2), m[:2, :2])


def distance(m):
    """Twice the largest entry of |m|, as the optimum of a program."""
    z = cp.Variable()
    return partial_optimize(least(2 * z, z >= m, z >= -m), opt_vars=[z])


def support(m, radius=2):
    u = cp.Variable(3)
    return cp.suppfunc(u, [cp.norm(u - 1) <= radius])(m[0])


def along_axes(name, function, axes=(None, 0, 1, -1)):
    return {
        f"{name}-{axis}-{keep}": lambda m, a=axis, k=keep: function(m[:2], axis=a, keepdims=k)
        for axis in axes
        for keep in (False, True)
    }


def functions(names, argument=lambda m: m):
    found = {name: getattr(cp, name) for name in names.split()}
    return {name: lambda m, f=f: f(argument(m)) for name, f in found.items()}


# Each is a function of a 3 × 3 matrix.
CONVEX_OR_CONCAVE = {
    "add": lambda m: m + m[0] - 1,
    "matmul": lambda m: OTHER[:2] @ m @ OTHER[:, :2],
    "multiply": lambda m: cp.multiply(OTHER, m) * 2,
    "divide": lambda m: m / OTHER,
    "promote": lambda m: m[0, 1] + OTHER,
    "broadcast_to": lambda m: cp.broadcast_to(m[0], (2, 3)),
    "special_index": lambda m: m[[2, 0], :][:, [True, False, True]],
    "index": lambda m: m[::-1, 1:],
    "hstack": lambda m: cp.hstack([m, m[:, :1]]),
    "vstack": lambda m: cp.vstack([m, m[0]]),
    "bmat": lambda m: cp.bmat([[m, OTHER], [m.T, m]]),
    "conv": lambda m: cp.conv(OTHER[0], m[1]),
    "convolve": lambda m: cp.convolve(OTHER[0, :2], m[1]),
    "kron": lambda m: cp.kron(OTHER[:2], m) + cp.kron(m, OTHER[:2]),
    "outer": lambda m: cp.outer(OTHER[0, :2], m[1]),
    "vdot": lambda m: cp.vdot(OTHER, m),
    "einsum": lambda m: cp.einsum("ij,kj->ki", OTHER[:2], m),
    "transpose": lambda m: cp.transpose(cube(m), (1, 2, 0)),
    "stacked trace": lambda m: cp.trace(cp.stack([m, OTHER @ m])),
    "stacked upper_tri": lambda m: cp.upper_tri(cp.stack([m, m.T])),
    "vec_to_upper_tri": lambda m: cp.vec_to_upper_tri(m[0]),
    "partial_trace": lambda m: cp.partial_trace(four(m), (2, 2), 1),
    "partial_transpose": lambda m: cp.partial_transpose(four(m), (2, 2), 1),
    "sum of two axes": lambda m: cp.sum(cube(m), axis=(0, 2), keepdims=True),
    **functions("conj real imag trace upper_tri diff"),
    **{f"diag-{k}": lambda m, k=k: cp.diag(cp.diag(m, k), -k) for k in (0, 1, -1)},
    **{f"reshape-{o}": lambda m, o=o: cp.reshape(m[:2], (3, 2), o) for o in "CF"},
    **{f"concatenate-{a}": lambda m, a=a: cp.concatenate([m, m.T], a) for a in (0, 1)},
    **{f"cumsum-{a}": lambda m, a=a: cp.cumsum(m[:2], a) for a in (0, 1, None)},
    **{f"cummax-{a}": lambda m, a=a: cp.cummax(m[1:], a) for a in (0, 1)},
    "nonneg_wrap": wraps.nonneg_wrap,
    "nonpos_wrap": lambda m: wraps.nonpos_wrap(-m),
    "psd_wrap": lambda m: wraps.psd_wrap(symmetric(m)),
    "nsd_wrap": lambda m: wraps.nsd_wrap(-symmetric(m)),
    "symmetric_wrap": lambda m: wraps.symmetric_wrap(symmetric(m)),
    "hermitian_wrap": lambda m: wraps.hermitian_wrap(symmetric(m)),
    "skew_symmetric_wrap": lambda m: wraps.skew_symmetric_wrap(m - m.T),
    **functions("abs pos neg", lambda m: m - 0.3),
    **functions("entr exp log log1p logistic inv_pos sqrt square log_normcdf loggamma"),
    **functions("normNuc sigma_max tv harmonic_mean"),
    **functions("lambda_max lambda_min log_det tr_inv", symmetric),
    "von_neumann_entr": lambda m: cp.von_neumann_entr(wraps.hermitian_wrap(symmetric(m))),
    "xexp": lambda m: cp.xexp(wraps.nonneg_wrap(m)),
    **{f"power-{p}": lambda m, p=p: cp.power(m, p) for p in (0, 1, 1.5, 3, -2)},
    "exact power": lambda m: cp.power(m, 0.3, approx=False),
    "huber": lambda m: cp.huber(m, 0.3),
    "kl_div": lambda m: cp.kl_div(m, m.T + 1),
    "rel_entr": lambda m: cp.rel_entr(m, m.T + 1),
    "maximum": lambda m: cp.maximum(m, m.T, 0.1),
    "minimum": lambda m: cp.minimum(m, m[0], 0.6),
    "scalene": lambda m: cp.scalene(m - 0.3, 2, 3),
    "dotsort": lambda m: cp.dotsort(m, OTHER[0]),
    "cvar": lambda m: cp.cvar(m[0], 0.5),
    "inv_prod": lambda m: cp.inv_prod(m[0]),
    "mixed_norm": lambda m: cp.mixed_norm(m, 2, 1),
    "lambda_sum_largest": lambda m: cp.lambda_sum_largest(symmetric(m), 2),
    "matrix_frac": lambda m: cp.matrix_frac(m[0], symmetric(m)),
    "quad_form": lambda m: cp.quad_form(m[0], symmetric(POINT)),
    "quad_over_lin": lambda m: cp.quad_over_lin(m, m[0, 0]),
    "quantum_rel_entr": lambda m: cp.quantum_rel_entr(
        wraps.hermitian_wrap(symmetric(m)[:2, :2]), np.diag([0.5, 0.8])
    ),
    "weighted geo_mean": lambda m: cp.geo_mean(m[0], [1, 0, 2]),
    "exact geo_mean": lambda m: cp.geo_mean(m[0], [1, 3, 2], approx=False),
    "exact pnorm": lambda m: cp.pnorm(m[0], 2.5, approx=False),
    "concave pnorm": lambda m: cp.pnorm(m[0], 0.5),
    "partial_optimize": distance,
    "suppfunc": support,
    "indicator": lambda m: indicator([m >= 0]) + m[0, 0],
    **along_axes("sum", cp.sum),
    **along_axes("mean", cp.mean),
    **along_axes("max", cp.max),
    **along_axes("min", cp.min),
    **along_axes("ptp", cp.ptp),
    **along_axes("norm1", cp.norm1),
    **along_axes("norm_inf", cp.norm_inf),
    **along_axes("pnorm", cp.pnorm),
    **along_axes("log_sum_exp", cp.log_sum_exp),
    **along_axes("sum_squares", cp.sum_squares),
    **along_axes("geo_mean", cp.geo_mean),
    **along_axes("std", cp.std, (None, 0, 1)),
    **along_axes("sum_largest", lambda m, **how: cp.sum_largest(m, 1.5, **how)),
    **along_axes("sum_smallest", lambda m, **how: cp.sum_smallest(m, 2, **how)),
}
# cvxpy's rules allow these only of data.
NEITHER = {
    **functions("ceil floor sign", lambda m: 4 * m - 1),
    **functions("one_minus_pos pf_eigenvalue"),
    **{
        name: getattr(cp.nlp, name)
        for name in ("sin", "cos", "tan", "sinh", "tanh", "asinh", "atanh", "normcdf")
    },
    **along_axes("prod", cp.prod),
    **{f"cumprod-{a}": lambda m, a=a: cp.cumprod(m[:2], a) for a in (0, 1)},
    "condition_number": lambda m: cp.condition_number(symmetric(m)),
    "gen_lambda_max": lambda m: cp.gen_lambda_max(symmetric(m), np.diag(OTHER[0])),
    "eye_minus_inv": lambda m: cp.eye_minus_inv(m / 2),
    "dist_ratio": lambda m: cp.dist_ratio(m[0], OTHER[0], OTHER[1]),
    "length": lambda m: cp.length(m[0]),
}
ATOMS = CONVEX_OR_CONCAVE | NEITHER
LOGIC = {
    "Not": lambda b: cp.logic.Not(b[0]),
    "And": lambda b: cp.logic.And(*b),
    "Or": lambda b: cp.logic.Or(*b),
    "Xor": lambda b: cp.logic.Xor(*b),
}


def weighted(expression, like):
    """A different weight for each entry, in the shape that the atom declares."""
    weights = 1 + np.arange(like.size).reshape(like.shape) / like.size
    return cp.sum(cp.multiply(weights, expression))


def by_cvxpy(name):
    """The weighted sum of the atom's entries at POINT, by cvxpy's own arithmetic."""
    m = cp.Variable((3, 3), value=POINT)
    atom = ATOMS[name](m)
    value = atom.value
    value = value.toarray() if hasattr(value, "toarray") else value
    return weighted(np.reshape(value, atom.shape), atom).value


def test_the_tables_hold_every_atom_of_the_installed_cvxpy():
    for package in (cp.atoms, cp.transforms):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)

    def kinds(base):
        return {base}.union(*map(kinds, base.__subclasses__()))

    y, s = cp.Variable(), cp.Variable(nonneg=True)
    built = [atom(cp.Variable((3, 3))) for atom in ATOMS.values()]
    built += [atom([cp.Variable(boolean=True) for _ in "ab"]) for atom in LOGIC.values()]
    built += [cp.perspective(cp.square(y), s), cp.Parameter(), cp.CallbackParam(lambda: 1)]
    built += [cp.gmatmul(OTHER, cp.Variable(3, pos=True))]
    known = {kind for node in nodes(built) for kind in type(node).__mro__}
    installed = {kind for kind in kinds(cp.Expression) if kind.__module__.startswith("cvxpy.")}
    missing = {kind.__name__ for kind in installed - known if not inspect.isabstract(kind)}
    assert missing == {"SymbolicQuadForm"}  # Only cvxpy's reductions make that one.


@pytest.mark.parametrize("name", ATOMS)
def test_a_copy_has_the_shape_and_the_value_of_the_atom(name):
    m = cp.Variable((3, 3))
    atom, copy = ATOMS[name](m), Copier()
    copied = copy(atom)
    assert copied.shape == atom.shape
    assert not {leaf.id for leaf in copied.variables()} & {leaf.id for leaf in atom.variables()}
    copy(m).value = POINT
    assert weighted(copied, atom).value == pytest.approx(by_cvxpy(name), rel=1e-6)


@pytest.mark.parametrize("name", CONVEX_OR_CONCAVE)
def test_an_atom_of_decisions_costs_what_cvxpy_says(name):
    """In the first stage, where it is evaluated, and in the second, where it is optimised."""
    x, y, data = cp.Variable((3, 3)), cp.Variable((3, 3)), cp.Parameter((3, 3))
    sign = 1 if ATOMS[name](x).is_convex() else -1
    first, second = (sign * weighted(atom, atom) for atom in map(ATOMS[name], (x, y)))
    stages = least(first, x == POINT), least(2 * second, y == data)
    model = models.from_cvxpy(*stages, {data: CERTAIN})
    right = sign * by_cvxpy(name)
    # cvxpy's cones for this one approximate the logarithm.
    close = {"rel": 1e-3 if name == "quantum_rel_entr" else 1e-5, "abs": 1e-6}
    best = solvers.solve(pickle.loads(pickle.dumps(model)))
    assert best.objective == pytest.approx(3 * right, **close)
    assert best.x == pytest.approx(POINT.ravel(), abs=1e-5)
    assert solvers.backends.backend_for(model).first_stage_cost(best.x) == pytest.approx(
        right, **close
    )


@pytest.mark.parametrize("name", [name for name in ATOMS if name != "partial_optimize"])
def test_an_atom_of_random_data_is_the_coefficient_that_cvxpy_says(name):
    x, y, data = cp.Variable(), cp.Variable(), cp.Parameter((3, 3))
    atom = ATOMS[name](data)
    stages = least(x, x >= 0), least(weighted(atom, atom) * y, y == 2)
    model = models.from_cvxpy(*stages, {data: CERTAIN})
    found = solvers.recourse(model, [0], [POINT.ravel()]).values
    assert found == pytest.approx([2 * by_cvxpy(name)], rel=1e-6)


@pytest.mark.parametrize("name", LOGIC)
def test_logic_has_its_truth_table(name):
    x, data = cp.Variable(), cp.Parameter(2)
    b = [cp.Variable(boolean=True) for _ in "ab"]
    second = least(LOGIC[name](b), cp.hstack(b) == data)
    model = models.from_cvxpy(least(x, x >= 0), second, {data: {0: 0.5, 1: 0.5}})
    table = {"Not": [1, 1, 0, 0], "And": [0, 0, 0, 1], "Or": [0, 1, 1, 1], "Xor": [0, 1, 1, 0]}
    found = solvers.recourse(model, [0], [[0, 0], [0, 1], [1, 0], [1, 1]]).values
    assert found == pytest.approx(table[name])


def optimum(cost, *constraints, random):
    x = cp.Variable(nonneg=True)
    model = models.from_cvxpy(least(x), least(cost, *constraints), {random: LAW})
    return solvers.solve(model).objective


@pytest.mark.parametrize("norm", [1, "inf"])
def test_row_norms_stay_a_column_beside_a_finite_set(norm):
    y, k, a = cp.Variable((2, 2)), cp.Variable(), cp.Parameter()
    rows = cp.norm(y, norm, axis=1, keepdims=True) <= np.array([[1], [5]]) * a
    found = optimum(k - cp.sum(y), rows, cp.FiniteSet(k, [1, 4]), random=a)
    assert found == pytest.approx(1 - (12 if norm == 1 else 24))


def test_a_polynomial_may_start_at_the_power_zero():
    y, a = cp.Variable(2), cp.Parameter()
    cost = sum(cp.sum((y - a) ** power) for power in range(3))
    assert optimum(cost, y >= a + 1, random=a) == pytest.approx(6)


def test_a_trace_is_read_about_as_fast_as_the_sum_of_the_diagonal():
    def seconds(form):
        y, a, start = cp.Variable((250, 250)), cp.Parameter(), time.process_time()
        models.from_cvxpy(least(cp.Variable()), least(form(y), y[0, 0] >= a), {a: LAW})
        return time.process_time() - start

    assert seconds(cp.trace) < 10 * seconds(lambda y: cp.sum(cp.diag(y)))


def test_the_imaginary_part_of_a_complex_variable_counts():
    z, a = cp.Variable(complex=True), cp.Parameter()
    found = optimum(cp.imag(z) + cp.real(z), cp.imag(z) >= a, cp.real(z) >= 1, random=a)
    assert found == pytest.approx(3, abs=1e-6)


def test_a_stage_has_integers_only_if_it_decides_some():
    k, z, a = cp.Variable(integer=True), cp.Variable(integer=True), cp.Parameter()
    rounded_up = partial_optimize(least(z, z >= a - k), opt_vars=[z])
    for cost, expected in ((cp.square(k - a), False), (rounded_up + cp.square(k), True)):
        model = models.from_cvxpy(least(k, k >= 0), least(cost), {a: LAW})
        assert model.statement.stages[1].has_integers == expected


def test_gmatmul_of_positive_random_data():
    y, p = cp.Variable(), cp.Parameter(2, pos=True)
    assert optimum(y, y >= cp.gmatmul(np.array([[1, 2]]), p), random=p) == pytest.approx(2 * 5)


def test_a_perspective_follows_its_random_and_its_fixed_parameters():
    x, y, s = cp.Variable(nonneg=True), cp.Variable(), cp.Variable(nonneg=True)
    a, shift = cp.Parameter(), cp.Parameter(value=0.0)
    second = least(cp.perspective(cp.square(y - a - shift), s), y <= 0, s == 2)
    model = models.from_cvxpy(least(x), second, {a: LAW})
    for shift.value, right in ((0, 10), (1, 20)):
        assert solvers.solve(model).objective == pytest.approx(right, abs=1e-5)


@pytest.mark.parametrize("random", [False, True])
def test_a_perspective_divides_a_given_decision_too(random):
    """s ((x / s)² + 1) is least at s = x, where it is 2x."""
    x, s, a = cp.Variable(), cp.Variable(nonneg=True), cp.Parameter()
    one = a / 2 if random else 1
    first = least(cp.perspective(cp.square(x), s0 := cp.Variable(nonneg=True)), x == 3, s0 == 2)
    second = least(cp.perspective(cp.square(x) + one, s) + a)
    model = models.from_cvxpy(first, second, {a: {2: 1}})
    assert solvers.recourse(model, [3, 2], [[2]]).values == pytest.approx([8], abs=1e-5)
    found = studies.value_of_information(model)
    assert (found.optimum, found.vss) == pytest.approx((4.5 + 8, 0), abs=1e-4)


@pytest.mark.parametrize("through_cvxpy", [False, True])
def test_two_atoms_that_cvxpy_takes_for_one_stay_two(through_cvxpy):
    y, s, a = cp.Variable(), cp.Variable(nonneg=True), cp.Parameter()
    m, k = cp.Variable((3, 3)), cp.Variable()
    # Only cvxpy itself handles a perspective of random data.
    extra = cp.perspective(cp.square(k - a), s) if through_cvxpy else cp.abs(k - a)
    costs = {
        2: sum(cp.perspective(cp.square(y - centre), s) for centre in (1, 3)),
        2 * POINT[0].sum() + 4 * np.linalg.norm(POINT[0]): support(m, 1) + support(m, 3),
        -np.sqrt(0.9 * 0.25) - np.sqrt(0.9 * 0.12): -cp.geo_mean(m[0], [1, 0, 1])
        - cp.geo_mean(m[0], [1, 1, 0]),
    }
    for right, cost in costs.items():
        assert optimum(cost + extra, s == 1, m == POINT, random=a) == pytest.approx(right, abs=1e-5)


def test_variables_that_are_optimised_out_are_no_decisions():
    x, z, a = cp.Variable(name="x"), cp.Variable(), cp.Parameter()
    # The least over z of 2|z − x| + 3|z| is 2|x|.
    inner = partial_optimize(least(2 * cp.abs(z - x) + 3 * cp.abs(z)), opt_vars=[z])
    model = models.from_cvxpy(least(inner), least(inner + 9 * cp.pos(a - x)), {a: LAW})
    best = solvers.solve(model)
    assert (best.names, best.objective) == (("x",), pytest.approx(12))
    assert solvers.backends.backend_for(model).first_stage_cost(np.array([2.0])) == pytest.approx(4)


def test_a_sign_that_convexity_does_not_need_is_taken_as_it_comes():
    x, y, p = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Parameter(2, nonneg=True)
    costs = {-1: cp.max(p) * y, 1: cp.abs(cp.max(p)), 2: cp.prod(p), -2: cp.cummax(p)[1] * y * 2}
    for right, cost in costs.items():
        model = models.from_cvxpy(least(x), least(cost, y == 1), {p: LAW})
        assert solvers.recourse(model, [0], [[-1, -2]]).values == pytest.approx([right])
    model = models.from_cvxpy(least(x), least(cp.inv_pos(p[0]) * y, y == 1), {p: LAW})
    with pytest.raises(InputError, match="no finite value"):
        solvers.recourse(model, [0], [[-1, -2]])


@pytest.mark.parametrize("kind", ["quad_form", "FiniteSet", "huber", "dotsort", "quad_over_lin"])
def test_random_data_that_an_atom_holds_follow_the_scenario(kind):
    y, t, a = cp.Variable(2), cp.Variable(), cp.Parameter(nonneg=True)
    matrix = cp.Parameter((2, 2), PSD=True)
    constraints, value = {
        "quad_form": ([cp.quad_form(y, matrix) <= t], 3 * 16 + 1),
        "FiniteSet": ([cp.FiniteSet(t, cp.hstack([a, 2 * a])), t >= y[0]], 6),
        "huber": ([cp.sum(cp.huber(y, a)) <= t], 15 + 1),
        "dotsort": ([cp.dotsort(y, cp.hstack([a, 1])) <= t], 3 * 4 + 1),
        "quad_over_lin": ([cp.quad_over_lin(y, a) <= t], 17 / 3),
    }[kind]
    x, second = cp.Variable(nonneg=True), least(t, y == [4, 1], *constraints)
    laws = {matrix: [[{3: 1}, {0: 1}], [{0: 1}, {1: 1}]]} if kind == "quad_form" else {a: {3: 1}}
    assert solvers.solve(models.from_cvxpy(least(x), second, laws)).objective == pytest.approx(
        value
    )


def test_a_copy_that_loses_its_shape_or_a_parameter_is_an_error(monkeypatch):
    m, threshold = cp.Variable((2, 3)), cp.Parameter(nonneg=True)
    with monkeypatch.context() as patch:
        patch.setattr(cp.max, "get_data", lambda self: [self.axis])
        with pytest.raises(RuntimeError, match="another shape"):
            Copier()(cp.max(m, axis=1, keepdims=True))
    atom = cp.huber(m, threshold)
    monkeypatch.setattr(cp.huber, "__init__", lambda self, x, _: _huber_of_one(self, x))
    with pytest.raises(RuntimeError, match="other Parameters"):
        Copier([(threshold, cp.Parameter(nonneg=True))])(atom)
    assert Leaves(atom).parameters == [threshold]


def _huber_of_one(atom, x):
    atom.M = cp.Constant(1)
    Atom.__init__(atom, x)


@pytest.mark.parametrize("error", [TypeError, AttributeError, ValueError, NotImplementedError])
def test_a_failure_inside_cvxpys_reduction_is_not_taken_for_a_nonlinear_model(monkeypatch, error):
    def fail(*_):
        raise error("cvxpy has changed")

    monkeypatch.setattr(canonical.Dcp2Cone, "canonicalize_expr", fail)
    y, a = cp.Variable(), cp.Parameter()
    with pytest.raises(error, match="cvxpy has changed"):
        optimum(cp.abs(y - a), random=a)
