"""SDDP beside a plain loop on highspy: how much sooner it reaches the same bound.

The Brazilian hydrothermal system is read from the folder in SCENLAB_BRAZIL, and skipped without it.
Its files are those of the msppy package (github.com/lingquant/msppy).
"""

import os
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import highspy
import numpy as np
import pandas as pd

from scenlab import models, sampling, solvers
from scenlab.models.stage import Kind, Stage
from timing import duration

# The plain loop is stopped once it has taken this many times as long.
_PATIENCE = 4
_MORNING_LOAD = 40, 41, 42, 43, 35, 40, 40, 25, 10, 8, 6, 5
_DAILY_LOAD = *_MORNING_LOAD, 5, 6, 8, 10, 20, 30, 55, 72, 75, 70, 64, 60


def hydrothermal(folder: Path, months: int, years: int) -> models.Model:
    """Four reservoirs and 95 thermal plants. Each month's inflows are those of one measured year."""

    def table(name: str, separator: str = ",") -> pd.DataFrame:
        return pd.read_csv(folder / f"{name}.csv", sep=separator, index_col=0)

    regions = range(4)
    history = np.dstack([table(f"hist_{i}", ";") for i in regions])
    history = history[np.isfinite(history).all(axis=(1, 2))][:years]
    plants = pd.concat([table(f"thermal_{i}").assign(region=i) for i in regions])
    in_region = np.equal.outer(regions, plants["region"].to_numpy())
    capacity, initial = table("hydro").to_numpy().T.reshape(2, 3, 4)
    demand, deficit = table("demand").to_numpy(), table("deficit")
    limits, tolls = table("exchange").to_numpy(), table("exchange_cost").to_numpy()
    stages, laws, stored = [], {}, initial[0]
    for month in range(months):
        inflow, load = cp.Parameter(4) if month else initial[1], demand[month % 12]
        laws |= {inflow: sampling.table(history[:, month % 12])} if month else {}
        available, stored = stored + inflow, cp.Variable(4, bounds=[0, capacity[0]])
        hydro, spilt = cp.Variable(4, bounds=[0, capacity[2]]), cp.Variable(4, nonneg=True)
        thermal = cp.Variable(len(plants), bounds=list(plants[["LB", "UB"]].to_numpy().T))
        shed = cp.Variable((4, 4), bounds=[0, np.outer(load, deficit["DEPTH"])])
        flows = cp.Variable((5, 5), bounds=[0, limits])
        imports = flows.sum(axis=0) - flows.sum(axis=1)
        cost = plants["OBJ"].to_numpy() @ thermal + (shed @ deficit["OBJ"].to_numpy()).sum()
        cost += cp.multiply(tolls, flows).sum() + spilt.sum() / 1000
        supply = hydro + in_region @ thermal + shed.sum(axis=1) + imports[:4]
        rules = [stored == available - hydro - spilt, supply == load, imports[4] == 0]
        stages.append(cp.Problem(cp.Minimize(0.9906**month * cost), rules))
    return models.from_stages(stages, laws)


def battery(hours: int) -> models.Model:
    """A battery beside a plant that ramps up slowly."""
    stages, laws, charge, output = [], {}, 4, 35
    for hour in range(hours):
        load, (charged, drawn) = cp.Parameter(), cp.Variable(2, bounds=[0, 15])
        laws[load] = dict.fromkeys(_DAILY_LOAD[hour % 24] + np.arange(-4, 5, 2), 0.2)
        left, most, unserved = charge + 0.8 * charged - drawn, output + 10, cp.Variable(nonneg=True)
        charge, output = cp.Variable(bounds=[0, 30]), cp.Variable(bounds=[0, 70])
        rules = [charge == left, output <= most, output + drawn + unserved >= load + charged]
        stages.append(cp.Problem(cp.Minimize(70 * output + 500 * unserved), rules))
    return models.from_stages(stages, laws)


def portfolio(periods: int, outcomes: int) -> models.Model:
    """Four assets and cash, with a fee on trades. A final loss counts four times."""
    scores = np.random.default_rng(1).standard_normal((outcomes, 5))
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    spread, mean = np.linspace(0.03, 0.08, 4), np.linspace(0.005, 0.011, 4)
    returns = np.exp(mean - spread**2 / 2 + spread * (0.6 * scores[:, :1] + 0.8 * scores[:, 1:]))
    stages, laws, assets, cash = [], {}, np.zeros(4), 100
    for _ in range(periods):
        held, bought, sold = (cp.Variable(4, nonneg=True) for _ in range(3))
        kept, growth = cp.Variable(nonneg=True), cp.Parameter(4)
        paid = 1.005 * bought.sum() - 0.995 * sold.sum()
        stages.append(
            cp.Problem(cp.Maximize(0), [held == assets + bought - sold, kept == cash - paid])
        )
        laws[growth], assets, cash = (
            sampling.table(returns),
            cp.multiply(growth, held),
            1.002 * kept,
        )
    gain, loss = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    last = cp.Problem(
        cp.Maximize(100 + gain - 4 * loss), [gain - loss == assets.sum() + cash - 100]
    )
    return models.from_stages([*stages, last], laws)


class PlainStage:
    """One HiGHS model that keeps every cut. Its outcomes are equally likely."""

    def __init__(self, stage: Stage, start: int, scenarios: Any, floor: float | None) -> None:
        """The stage before has its columns from `start` on. The last stage has no `floor`."""
        self.linked, self.constant = stage.linked - start, stage.constant
        shifts = stage.shift(Kind.RHS, scenarios)
        self.lower, self.upper = stage.row_lower + shifts, stage.row_upper + shifts
        self.links = np.tile(stage.link[:, stage.linked].toarray(), (len(scenarios), 1, 1))
        for _, row, column, variable, factor in stage.entries(Kind.LINK).tolist():
            at = np.searchsorted(stage.linked, column)
            self.links[:, row, at] += factor * scenarios[:, variable]
        self.rows, self.future = np.arange(len(stage.rows), dtype=np.int32), len(stage.cost)
        self.lp, cells = highspy.Highs(), stage.matrix
        self.lp.setOptionValue("output_flag", False)
        self.lp.setOptionValue("presolve", "off")
        bounds = (0, 0) if floor is None else (floor, np.inf)
        columns = np.append(stage.lower, bounds[0]), np.append(stage.upper, bounds[1])
        self.lp.addCols(self.future + 1, np.append(stage.cost, 1), *columns, 0, [], [], [])
        entries = cells.nnz, cells.indptr[:-1], cells.indices, cells.data
        self.lp.addRows(len(self.rows), self.lower[0], self.upper[0], *entries)

    def solve(self, lower: Any, upper: Any) -> Any:
        self.lp.changeRowsBounds(len(self.rows), self.rows, lower, upper)
        self.lp.run()
        if self.lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self.lp.clearSolver()
            self.lp.run()
        return self.lp.getSolution()

    def decide(self, state: Any, k: int) -> Any:
        used = self.links[k] @ state
        return np.array(self.solve(self.lower[k] - used, self.upper[k] - used).col_value)

    def tangent(self, state: Any) -> tuple[float, Any]:
        used, total, duals = self.links @ state, 0.0, []
        for bounds in zip(self.lower - used, self.upper - used, strict=True):
            duals.append(self.solve(*bounds).row_dual[: len(self.rows)])
            total += self.lp.getObjectiveValue()
        count = len(duals)
        return self.constant + total / count, -np.einsum("kr,krs->s", duals, self.links) / count


def plain_stages(model: Any, floor: float) -> list[PlainStage]:
    found, start = [], 0
    for t, stage in enumerate(model.stages):
        scenarios = np.zeros((1, len(model.names)))
        if t:
            law, columns = model.stage_distribution(t)
            scenarios = np.zeros((law.size, len(model.names)))
            scenarios[:, columns] = law.enumerate()[0]
        if len(stage.cost):
            found.append(
                PlainStage(stage, start, scenarios, None if stage is model.stages[-1] else floor)
            )
        start += len(model.stages[t - 1].cost) if t else 0
    return found


def plain_time(stages: list[PlainStage], paths: int, bound: float, most: float) -> float:
    """The seconds until the bound is reached, or `most` if that takes longer."""
    rng, start = np.random.default_rng(1), time.monotonic()
    while stages[0].tangent(np.empty(0))[0] < bound and time.monotonic() - start < most:
        trials: list[dict[bytes, Any]] = [{} for _ in stages[1:]]
        for _ in range(paths):
            state = np.empty(0)
            for stage, later, seen in zip(stages, stages[1:], trials, strict=False):
                state = stage.decide(state, rng.integers(len(stage.links)))[later.linked]
                seen[state.round(9).tobytes()] = state
        for stage, later, seen in reversed(list(zip(stages, stages[1:], trials, strict=False))):
            columns = np.append(later.linked, stage.future).astype(np.int32)
            for state in seen.values():
                value, slope = later.tangent(state)
                cells = len(columns), columns, np.append(-slope, 1)
                stage.lp.addRow(value - slope @ state, np.inf, *cells)
    return min(most, time.monotonic() - start)


def table() -> Iterator[list[str]]:
    yield ["Model", "Stages", "Outcomes", "Bound", "Scenlab", "Plain loop", "Sooner"]
    # Each has the plain loop's floor on the future cost, and the seconds that Scenlab gets.
    races: list[tuple[str, Any, int, int, float, float]] = [
        ("Battery", lambda hours, _: battery(hours), 168, 5, 0, 5),
        ("Battery", lambda hours, _: battery(hours), 24, 5, 0, 3),
        ("Portfolio", portfolio, 12, 20, -1000, 8),
        ("Portfolio", portfolio, 24, 8, -1000, 5),
    ]
    if (folder := Path(os.environ.get("SCENLAB_BRAZIL", "brazil"))).is_dir():
        sizes = (12, 82, 0, 10), (120, 20, 0, 20), (24, 5, 0, 5)
        races += [("Brazil", partial(hydrothermal, folder), *size) for size in sizes]
    else:
        print("Skipping Brazil: set SCENLAB_BRAZIL to the folder of its files.", file=sys.stderr)
    for name, make, periods, outcomes, floor, seconds in races:
        model, start = make(periods, outcomes), time.monotonic()
        bound = solvers.sddp(model, seed=1, time_limit=seconds).objective
        ours = time.monotonic() - start
        theirs = _PATIENCE * ours
        for paths in (1, 8):
            theirs = plain_time(plain_stages(model, floor), paths, model.sign * bound, theirs)
        over = "over " if theirs == _PATIENCE * ours else ""
        times = duration(ours), over + duration(theirs), f"{over}{theirs / ours:.1f}×"
        yield [name, str(periods), str(outcomes), f"{bound:,.6g}", *times]
