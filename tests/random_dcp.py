"""Random convex programs, written once for Parameters and once for plain numbers."""

import cvxpy as cp
import numpy as np
from scipy import sparse, stats

from scenlab import models

# The default, in C++, aborts on some of these expressions.
SOLVER = {"solver": "CLARABEL", "canon_backend": "SCIPY"}
SHAPES = {"a": (), "b": (), "v": (3,), "M": (3, 3)}
FIXED = np.array([[1.0, -2, 0], [0, 1, 3], [2, 0, -1]])

# Each gives a vector of three, from such a vector e and the data d, which lie between 1 and 2.
AFFINE = [
    lambda e, d: d["a"] * (d["b"] * e),
    lambda e, d: (d["a"] - d["b"]) * e + d["v"],
    lambda e, d: e / (d["a"] + 1),
    lambda e, d: e / d["v"],
    lambda e, d: d["M"] @ e / 3,
    lambda e, d: e @ d["M"].T / 3 - 1,
    lambda e, d: (d["M"] @ d["M"] / 9) @ e,
    lambda e, d: cp.multiply(cp.exp(-d["v"]), e),
    lambda e, d: e[::-1] - cp.pos(d["v"] - d["a"]),
    lambda e, d: e[[2, 0, 0]] + cp.power(d["v"], d["b"]),
    lambda e, d: cp.cumsum(e) - cp.cumsum(d["v"]),
    lambda e, d: cp.hstack([cp.sum(e), e[:1], d["a"]]),
    lambda e, d: cp.sum(cp.vstack([e, d["v"], -2 * e]), axis=0),
    lambda e, d: cp.sum(cp.outer(e, d["v"]), axis=1) / 3,
    lambda e, d: cp.diag(cp.diag(e) @ d["M"]).flatten("C"),
    lambda e, d: cp.upper_tri(cp.outer(d["v"], e)).flatten("C"),
    lambda e, d: cp.trace(cp.outer(e, d["v"]) + d["M"]) - e,
    lambda e, d: cp.convolve(d["v"], e)[1:4] / 3,
    lambda e, d: cp.kron(d["M"][:2, :2], cp.reshape(e, (3, 1), "F"))[1:4, 1],
    lambda e, d: sparse.csr_array(FIXED) @ e + cp.max(d["M"], axis=0),
    lambda e, d: cp.reshape(cp.hstack([e, -e]), (2, 3), "F")[0],
    lambda e, d: cp.reshape(cp.hstack([e, d["v"]]), (3, 2), "C")[:, 1],
    lambda e, d: cp.sum(cp.multiply(np.ones((2, 2, 3)) / 4, e), axis=(0, 1)),
    lambda e, d: cp.sum(np.stack([FIXED, FIXED.T]) @ cp.diag(e), axis=(0, 2)) / 4,
    lambda e, d: e * cp.norm(d["v"]) / 3 - cp.quad_over_lin(d["v"], d["a"]),
    lambda e, d: e * cp.huber(d["a"], d["b"]) - cp.geo_mean(d["v"]),
    lambda e, d: e + cp.log_sum_exp(d["M"], axis=1) - cp.norm1(d["M"]) / 9,
    lambda e, d: cp.diff(cp.hstack([e, cp.prod(d["v"])])) * cp.sqrt(d["a"] * d["b"]),
]
# Each gives a convex, nonnegative scalar.
PIECEWISE = [
    lambda e, d: cp.sum(cp.pos(e)),
    lambda e, d: d["a"] * cp.norm1(e),
    lambda e, d: cp.norm_inf(e) / d["b"],
    lambda e, d: cp.pos(cp.max(cp.maximum(e, d["v"] - 2))),
    lambda e, d: d["v"] @ cp.abs(e),
    lambda e, d: cp.sum_largest(cp.abs(e), 2),
    lambda e, d: cp.neg(cp.min(e)),
]
QUADRATIC = [
    lambda e, d: cp.sum_squares(e) / 4,
    lambda e, d: d["v"] @ cp.square(cp.pos(e)),
    lambda e, d: cp.sum(cp.huber(e, d["a"])),
    lambda e, d: cp.quad_over_lin(e, d["b"]),
    lambda e, d: cp.quad_form(e, FIXED @ FIXED.T / 9),
    lambda e, d: np.array([1, 2, 3]) @ cp.sum_squares(cp.vstack([e, e[::-1] / 2]), axis=0),
]
CONIC = [
    lambda e, d: d["a"] * cp.norm(e),
    lambda e, d: cp.sum(cp.norm(cp.vstack([e, d["v"]]), axis=0)),
    lambda e, d: cp.sum(cp.norm(cp.vstack([e, d["v"]]), axis=1)),
    lambda e, d: cp.sum(cp.logistic(e)),
    lambda e, d: cp.sum(cp.power(cp.abs(e), 1.5)),
    lambda e, d: cp.sum(cp.power(cp.abs(e), 1.3, approx=False)),
    lambda e, d: cp.pos(cp.lambda_max(cp.diag(e) + FIXED + FIXED.T)),
]


class RandomProgram:
    """Always feasible and bounded. The data may be Parameters or numbers."""

    def __init__(self, seed, atoms):
        self.seed, self.atoms = seed, atoms
        self.x = cp.Variable(3, name="x", bounds=[-2, 2])
        self.sign = (1, -1)[seed % 2]
        self.sense = (cp.Minimize, cp.Maximize)[seed % 2]
        self.first = cp.Problem(self.sense(self.sign * (self.x @ [0.3, -0.2, 0.1] + 1)))
        self.data = {k: cp.Parameter(shape, name=k, nonneg=True) for k, shape in SHAPES.items()}
        self.second = self.second_stage(self.x, self.data)
        used = [p for p in self.data.values() if any(p is q for q in self.second.parameters())]
        self.model = models.from_cvxpy(
            self.first, self.second, dict.fromkeys(used, stats.uniform(1, 1))
        )
        self.used = [p.name() for p in used]

    def second_stage(self, x, d):
        rng = np.random.default_rng(self.seed)
        y, spare = cp.Variable(3, name="y", bounds=[-3, d["b"]]), cp.Variable(name="spare")

        def affine(e):
            for index in rng.integers(len(AFFINE), size=rng.integers(3)):
                e = AFFINE[index](e, d)
            return e

        def convex():
            return self.atoms[rng.integers(len(self.atoms))](affine(y) - affine(x), d)

        cost = convex() + convex() + 2 * spare + cp.sum(affine(y)) + affine(x)[0] / 4
        limit = PIECEWISE[rng.integers(len(PIECEWISE))](affine(y), d) <= spare + d["a"]
        constraints = [limit, spare >= 0, cp.sum(y) == x[0] / 2 - d["a"]]
        return cp.Problem(self.sense(self.sign * cost), constraints)

    def at(self, x, scenario):
        """The second stage with numbers for the data."""
        values, start = {k: np.ones(shape) for k, shape in SHAPES.items()}, 0
        for name in self.used:
            size = values[name].size
            values[name], start = scenario[start : start + size].reshape(SHAPES[name]), start + size
        return self.second_stage(x, {k: cp.Constant(value) for k, value in values.items()})

    def recourse(self, x, scenarios):
        return [self.at(cp.Constant(x), row).solve(**SOLVER) for row in scenarios]

    def optimum(self, scenarios):
        later = [self.at(self.x, row) for row in scenarios]
        total = self.first.objective.expr + sum(p.objective.expr for p in later) / len(later)
        constraints = [constraint for p in later for constraint in p.constraints]
        return cp.Problem(self.sense(total), constraints).solve(**SOLVER)
