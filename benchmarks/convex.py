"""Models from cvxpy beside cvxpy itself, in one run, with the answers checked against each other."""

from collections.abc import Callable, Iterator
from functools import partial

import cvxpy as cp
import numpy as np
from scipy import stats

from scenlab import models, solvers
from timing import agree, duration, median_time, side_by_side

# Our time, the peer's time, and the peer's name.
Timed = tuple[float, float, str]
SCENARIOS, LOOPED = 2048, 64


class Plant:
    """Products share one capacity. Making more is dearer, and so is each further unit short."""

    def __init__(self, products: int) -> None:
        rng = np.random.default_rng(products)
        self.count, self.room = products, 75.0 * products
        self.building, self.making, self.fine = rng.uniform(0.5, 1.5, (3, products))
        self.size, self.demand = cp.Variable(products, nonneg=True), cp.Parameter(products)
        self.first = cp.Problem(cp.Minimize(self.building @ self.size))
        laws = {self.demand: stats.gamma(9, scale=10)}
        self.model = models.from_cvxpy(self.first, self.second(self.size), laws)
        self.scenarios = self.model.sample(SCENARIOS, "mc", seed=1)

    def second(self, size: cp.Expression | np.ndarray) -> cp.Problem:
        made, short = cp.Variable(self.count, nonneg=True), cp.Variable(self.count, nonneg=True)
        cost = self.making @ made + cp.sum_squares(made) / 200 + self.fine @ cp.square(short) / 5
        limits = [made <= size, made + short >= self.demand, cp.sum(made) <= self.room]
        return cp.Problem(cp.Minimize(cost), limits)

    def by_hand(self) -> float:
        shape = SCENARIOS, self.count
        made, short = cp.Variable(shape, nonneg=True), cp.Variable(shape, nonneg=True)
        later = cp.sum(made @ self.making) + cp.sum_squares(made) / 200
        later += cp.sum(cp.square(short) @ self.fine) / 5
        limits = [
            made <= self.size[None, :],
            made + short >= self.scenarios,
            cp.sum(made, axis=1) <= self.room,
        ]
        total = self.first.objective.expr + later / SCENARIOS
        return cp.Problem(cp.Minimize(total), limits).solve("CLARABEL", canon_backend="SCIPY")


def solve(products: int) -> Timed:
    plant = Plant(products)
    our_time, ours, peer_time, theirs = side_by_side(
        lambda: solvers.solve(plant.model, plant.scenarios).objective, plant.by_hand
    )
    agree(ours, theirs)
    return our_time, peer_time, "vectorised cvxpy, Clarabel"


def recourse(products: int) -> Timed:
    plant, x = Plant(products), np.full(products, 85.0)
    problem = plant.second(x)

    def loop() -> list[float]:
        values = []
        for scenario in plant.scenarios[:LOOPED]:
            plant.demand.value = scenario
            values.append(problem.solve("CLARABEL"))
        return values

    our_time, ours, peer_time, theirs = side_by_side(
        lambda: solvers.recourse(plant.model, x, plant.scenarios).values, loop
    )
    agree(ours[:LOOPED], theirs)
    return our_time, peer_time * SCENARIOS / LOOPED, f"cvxpy loop (scaled from {LOOPED})"


def reading() -> Timed:
    demand = cp.Parameter(1000, nonneg=True, value=np.full(1000, 3.0))

    def stages() -> tuple[cp.Problem, cp.Problem]:
        stock, sold = cp.Variable(1000, nonneg=True), cp.Variable(1000)
        selling = cp.Problem(cp.Minimize(-3 * cp.sum(sold)), [sold <= stock, sold <= demand])
        return cp.Problem(cp.Minimize(cp.sum(stock))), selling

    laws = {demand: stats.uniform(1, 4)}
    our_time, model = median_time(lambda: models.from_cvxpy(*stages(), laws))
    peer_time, _ = median_time(lambda: stages()[1].get_problem_data("HIGHS"))
    first, second = stages()
    agree(solvers.solve(model, demand.value[None]).objective, (first + second).solve())
    return our_time, peer_time, "one cvxpy compile"


def cases() -> Iterator[tuple[str, Callable[[], Timed]]]:
    for products in (3, 10):
        yield f"`solve`, N = 2,048, quadratic, {products} products", partial(solve, products)
    for products in (3, 10):
        yield f"`recourse`, 2,048 scenarios, {products} products", partial(recourse, products)
    yield "`from_cvxpy`, 1,000 random entries", reading


def table() -> Iterator[list[str]]:
    yield ["Work", "Scenlab", "Peer", "Peer's time", "Ratio"]
    for work, measure in cases():
        ours, theirs, peer = measure()
        ratio = f"{theirs / ours:,.{0 if theirs > 20 * ours else 1}f}×"
        yield [work, duration(ours), peer, duration(theirs), ratio]
