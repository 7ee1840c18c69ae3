"""Models with a Parameter of any shape, and the ways to hand them a table."""

import io
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import stats

from scenlab import models, sampling, solvers
from scenlab.models.loading import observations_of


def stocked(law=None, **shapes):
    """Buy at 1 now, or at 3 once each need is known."""
    needs = [cp.Parameter(shape, name=name) for name, shape in shapes.items()]
    stocks = [cp.Variable(need.shape, nonneg=True) for need in needs]
    now = cp.Problem(cp.Minimize(sum(map(cp.sum, stocks))))
    short = sum(cp.sum(cp.pos(need - x)) for need, x in zip(needs, stocks, strict=True))
    laws = {tuple(needs): stats.norm(100, 10) if law is None else law}
    return models.from_cvxpy(now, cp.Problem(cp.Minimize(3 * short)), laws)


def staged(count, name="inflow{}", shape=()):
    """A Parameter for each stage."""
    inflows = [cp.Parameter(shape, name=name and name.format(t)) for t in range(count)]
    level, stages = 0, []
    for inflow in inflows:
        before, level, gas = level, cp.Variable(nonneg=True), cp.Variable(nonneg=True)
        stages.append(cp.Problem(cp.Minimize(gas), [level <= before + cp.sum(inflow) + gas - 90]))
    return models.from_stages(stages, dict.fromkeys(inflows, stats.uniform(50, 100)))


def numbers(*shape):
    return np.random.default_rng(1).uniform(50, 150, shape).round(2)


def long_table(values, *headings):
    places = np.indices(values.shape).reshape(values.ndim, -1) + 1
    return pd.DataFrame(dict(zip(headings, [*places, values.ravel()], strict=True)))


def series(values, start, step, heading="value", **more):
    stamps = pd.date_range(start, periods=len(values), freq=step, **more)
    return pd.DataFrame({"time": stamps, heading: values})


def read(model, data, columns=None):
    """A text stands for a CSV file, in which a bar is a line break."""
    if isinstance(data, str):
        data = "f.csv", data.replace("|", "\n").encode()
    return observations_of(data, model, columns)


def workbook(frame, **options):
    frame.to_excel(buffer := io.BytesIO(), index=False, **options)
    return "f.xlsx", buffer.getvalue()


def _solved(model, frame):
    with warnings.catch_warnings(action="ignore"):
        return solvers.solve(model, frame).outcomes.values


def _tabled(model, frame):
    with warnings.catch_warnings(action="ignore"):
        return model.with_distribution(sampling.table(frame)).distribution.enumerate()[0]


ROUTES = {
    "csv": lambda model, frame: read(model, frame.to_csv(index=False)).rows,
    "semicolons": lambda model, frame: (
        read(model, "Our data\n\n" + frame.to_csv(index=False, sep=";", decimal=",")).rows
    ),
    "xlsx": lambda model, frame: read(model, workbook(frame, startrow=2, startcol=1)).rows,
    "frame": lambda model, frame: read(model, frame).rows,
    "table": _tabled,
    "scenarios": _solved,
}
