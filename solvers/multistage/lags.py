"""Earlier noise that right-hand sides depend on, carried from stage to stage in the state.

Each stage hands on the fewest forecasts from which all later ones follow. For an ARMA(1,1) process
that is one for each series, and for a variable that is used again it is the variable itself.
An autoregression uses each variable's predecessor again, so it hands that on.
"""

from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import linalg, sparse

from ...core.arrays import Array
from ...models.stage import ENTRY, Kind, Stage, entry, selection
from ..forms.pilot import typical_scenarios
from .innovations import RECURSION, NormalInnovations, Residuals
from .process import Process

# An effect below this share of a variable's spread is rounding.
_NONE = 1e-9
# The size of a lag in scaled units, like that of any other variable.
_SIZE = 64.0


def with_lags(stages: list[Stage], process: Process) -> list[Stage]:
    """Stages that link only to the one before, restated to use their own noise alone."""
    program = process.program
    if program.noise:
        return stages
    revealed, count = program.revealed, len(program.revealed)
    centre, spread, response = _responses(process)
    recursion = _recursion(process)
    steps = [recursion[revealed[recursion["variable"]] == t] for t in range(len(stages))]
    # For each variable: the first stage whose noise it depends on, and the last that needs it.
    first_felt = np.where(response != 0, revealed, len(stages)).min(axis=1)
    last_used = np.full(count, -1)
    for t, stage in enumerate(stages):
        last_used[stage.variables(count)] = last_used[steps[t]["predecessor"]] = t
    restated, before = [], np.empty((0, count))
    for t, stage in enumerate(stages):
        recall = np.linalg.pinv(before)
        recalled = np.intersect1d(stage.variables(count), np.flatnonzero(first_felt < t))
        stage = _in_rows(stage, np.union1d(recalled, steps[t]["variable"]))
        moved = (stage.random["kind"] == Kind.RHS) & np.isin(stage.random["variable"], recalled)
        effects = stage.random[moved]
        rows, variables, factors = effects["row"], effects["variable"], effects["factor"]
        links = np.zeros((len(stage.rows), len(before)))
        weights = _cleaned((response[variables] * (revealed < t)) @ recall)
        np.add.at(links, rows, -(factors * spread[variables] / _SIZE)[:, None] * weights)
        old = revealed[variables] < t
        shift = np.bincount(rows, old * factors * centre[variables], len(stage.rows))
        width = len(restated[-1].columns) - len(before) if t else 0
        link = sparse.csr_array(stage.link, copy=True)
        link.resize((len(stage.rows), width))
        stage = replace(
            stage,
            link=sparse.hstack([link, sparse.csr_array(links)], format="csr"),
            row_lower=stage.row_lower + shift,
            row_upper=stage.row_upper + shift,
            random=np.delete(stage.random, np.flatnonzero(moved)[old]),
        )
        lags = _basis(response[(first_felt <= t) & (last_used > t)] * (revealed <= t))
        carried = _cleaned((lags * (revealed < t)) @ recall)
        fresh = _cleaned(lags * (revealed == t)) * _SIZE / spread
        stage = _with_state(stage, carried, fresh, centre)
        sources = steps[t]["predecessor"]
        from_lags = _cleaned(recall[sources]) * spread[sources, None] / _SIZE
        restated.append(_in_residuals(stage, steps[t], centre[sources], from_lags))
        before = lags
    return restated


def _responses(process: Process) -> tuple[Array, Array, Array]:
    """With all variables centred and divided by their spread: values = response @ noise."""
    low, centre, high = typical_scenarios(process.program.model.distribution)
    spread = np.abs([low, centre, high]).max(axis=0)
    spread, response = np.where(spread > 0, spread, 1.0), np.eye(len(centre))
    for part in (part for part in process.correlated if isinstance(part, NormalInnovations)):
        centre[part.columns], spread[part.columns] = part.mean, part.sd
        response[np.ix_(part.columns, part.columns)] = part.response * part.sd / part.sd[:, None]
    return centre, spread, response


def _recursion(process: Process) -> Array:
    found = [part.recursion for part in process.correlated if isinstance(part, Residuals)]
    return np.concatenate([np.empty(0, dtype=RECURSION), *found])


def _in_residuals(stage: Stage, recursion: Array, centre: Array, from_lags: Array) -> Stage:
    """The stage with each autoregressive value written out, as its residual and the lags before.

    Entry k of `recursion` has the predecessor `centre[k] + from_lags[k] @ lags`, and the lags are
    the link's last columns. A residual that multiplies them becomes a random entry of the link.
    """
    if not len(recursion):
        return stage
    random, products = stage.random.copy(), []
    start = stage.link.shape[1] - from_lags.shape[1]
    shift, link = np.zeros(len(stage.rows)), sparse.lil_array(stage.link)
    for (j, _, slope, level, gain), middle, weights in zip(
        recursion.tolist(), centre, from_lags, strict=True
    ):
        for at in np.flatnonzero((random["kind"] == Kind.RHS) & (random["variable"] == j)):
            row, factor = int(random["row"][at]), float(random["factor"][at])
            random["factor"][at] *= level + gain * middle
            shift[row] += factor * slope * middle
            for lag in np.flatnonzero(weights).tolist():
                effect, column = -factor * weights[lag], start + lag
                link[row, column] += effect * slope
                if gain:
                    products.append(
                        entry(Kind.LINK, j, row=row, column=column, factor=effect * gain)
                    )
    return replace(
        stage,
        link=sparse.csr_array(link),
        row_lower=stage.row_lower + shift,
        row_upper=stage.row_upper + shift,
        random=np.append(random, np.array(products, dtype=ENTRY)),
    )


def _cleaned(weights: Array) -> Array:
    return np.where(np.abs(weights) > _NONE / 100, weights, 0.0)


def _basis(forecasts: Array) -> Array:
    """Some of these rows, at unit length, of which all others are combinations."""
    forecasts = forecasts[forecasts.any(axis=1)]
    if not len(forecasts):
        return forecasts
    triangle, order = cast(Any, linalg.qr(forecasts.T, mode="r", pivoting=True))
    chosen = forecasts[np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > _NONE)])]
    return chosen / np.linalg.norm(chosen, axis=1, keepdims=True)


def _in_rows(stage: Stage, recalled: Array) -> Stage:
    """Only rows can depend on the state, so bounds and constants that recall noise become rows."""
    recalls = stage.random[np.isin(stage.random["variable"], recalled)]
    recalls = recalls[recalls["kind"] != Kind.RHS]
    for kind, column in sorted(
        {(k, j * (k != Kind.CONSTANT)) for k, _, j, _, _ in recalls.tolist()}
    ):
        random, row = stage.random.copy(), len(stage.rows)
        moved = random["kind"] == kind
        if kind == Kind.CONSTANT:
            # In units of its largest term, since a cost may be far larger than a typical value.
            unit = float(np.abs(random["factor"][moved]).max()) or 1.0
            random["factor"][moved] /= unit
            column, sides = len(stage.columns), (0.0, 0.0)
            stage = stage.with_columns(["recalled cost"], unit, -np.inf, np.inf)
        elif kind in (Kind.LOWER, Kind.UPPER):
            moved &= random["column"] == column
            name, away = Kind(kind).name.lower(), np.inf if kind == Kind.UPPER else -np.inf
            bounds = getattr(stage, name).copy()
            sides, bounds[column] = sorted([bounds[column], -away]), away
            stage = replace(stage, **{name: bounds})
        else:
            continue
        random["kind"][moved], random["row"][moved], random["column"][moved] = Kind.RHS, row, 0
        picked = selection(np.array([column]), len(stage.columns))
        stage = replace(stage.with_rows(["recalled"], picked, sides[0], sides[1]), random=random)
    return stage


def _with_state(stage: Stage, carried: Array, fresh: Array, centre: Array) -> Stage:
    """New columns, which equal carried @ (the lags before) + fresh @ (noise − centre)."""
    count, (m, n) = len(fresh), stage.matrix.shape
    if not count:
        return stage
    noise = [
        entry(Kind.RHS, j, row=m + k, factor=fresh[k, j]) for k, j in np.argwhere(fresh).tolist()
    ]
    link = np.pad(-carried, ((0, 0), (stage.link.shape[1] - carried.shape[1], 0)))
    stage = stage.with_columns(["lag"] * count, 0, -np.inf, np.inf).with_rows(
        ["lag"] * count,
        sparse.eye_array(count, n + count, k=n),
        -fresh @ centre,
        -fresh @ centre,
        link,
    )
    return replace(stage, random=np.append(stage.random, np.array(noise, dtype=ENTRY)))
