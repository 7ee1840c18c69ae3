"""State augmentation: the earlier noise that right-hand sides depend on becomes part of the state.

This makes the stages independent, as SDDP needs (Shapiro, 2011). The added state variables are
called *lags*. Each stage passes on the fewest forecasts from which all later ones follow: one for
each series of an ARMA(1,1) process, the variable itself if it is used again, and the previous value
for an autoregression.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import linalg, sparse

from ...core.arrays import Array
from ...models.stage import ENTRY, Kind, Stage, entry, selection
from ..forms.pilot import typical_scenarios
from ..forms.scaling import TYPICAL_VALUE
from ..tolerances import NEGLIGIBLE
from .innovations import RECURSION, NormalInnovations, Residuals
from .process import Process


@dataclass(frozen=True, eq=False)
class Lags:
    """How the lags, which are each stage's last columns, follow from a scenario's values."""

    #: For each stage, (lags, variables): its lags as combinations of the standardised noise.
    bases: list[Array]
    centre: Array
    spread: Array
    #: standardised values = response @ standardised noise. None if the stages are independent.
    response: Array | None = None

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(cast(Array, self.response))

    def weights(self, t: int) -> Array:
        """Stage t's lags are weights @ (values − centre)."""
        if not len(basis := self.bases[t]):
            return basis
        return _without_residue(basis @ self._inverse) * TYPICAL_VALUE / self.spread

    def sources(self, wanted: Array) -> Array:
        """A mask of the values that the normal innovations of the `wanted` ones are found from."""
        if self.response is None:
            return wanted
        return np.count_nonzero(_without_residue(self._inverse[wanted]), axis=0) > 0


def with_lags(stages: list[Stage], process: Process) -> tuple[list[Stage], Lags]:
    """The stages, restated so that each uses only its own noise. Each must link only to the last.

    A lag is scaled so that its spread is `TYPICAL_VALUE`, the size of any other variable.
    """
    program = process.program
    revealed, count = program.revealed, len(program.revealed)
    if program.noise:
        return stages, Lags([np.empty((0, count))] * len(stages), np.zeros(count), np.ones(count))
    centre, spread, response = _responses(process)
    recursion = _recursion(process)
    steps = [recursion[revealed[recursion["variable"]] == t] for t in range(len(stages))]
    # For each variable: the first stage whose noise it depends on, and the last that needs it.
    first_source = np.where(response != 0, revealed, len(stages)).min(axis=1)
    last_used = np.full(count, -1)
    for t, stage in enumerate(stages):
        last_used[stage.variables(count)] = last_used[steps[t]["predecessor"]] = t
    # Each row of `before` gives one of the previous stage's lags as a combination of the noise.
    restated, bases, before = [], [], np.empty((0, count))
    for t, stage in enumerate(stages):
        inverse = np.linalg.pinv(before)
        lagged = np.intersect1d(stage.variables(count), np.flatnonzero(first_source < t))
        stage = _moved_to_rows(stage, np.union1d(lagged, steps[t]["variable"]))
        moved = (stage.random["kind"] == Kind.RHS) & np.isin(stage.random["variable"], lagged)
        effects = stage.random[moved]
        rows, variables, factors = effects["row"], effects["variable"], effects["factor"]
        links = np.zeros((len(stage.rows), len(before)))
        weights = _without_residue((response[variables] * (revealed < t)) @ inverse)
        np.add.at(links, rows, -(factors * spread[variables] / TYPICAL_VALUE)[:, None] * weights)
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
        lags = _basis(response[(first_source <= t) & (last_used > t)] * (revealed <= t))
        carried = _without_residue((lags * (revealed < t)) @ inverse)
        fresh = _without_residue(lags * (revealed == t)) * TYPICAL_VALUE / spread
        stage = _with_lag_columns(stage, carried, fresh, centre)
        sources = steps[t]["predecessor"]
        from_lags = _without_residue(inverse[sources]) * spread[sources, None] / TYPICAL_VALUE
        restated.append(_in_residuals(stage, steps[t], centre[sources], from_lags))
        bases.append(before := lags)
    return restated, Lags(bases, centre, spread, response)


def _responses(process: Process) -> tuple[Array, Array, Array]:
    """The centres, spreads and response matrix: standardised values = response @ standardised noise."""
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


def _without_residue(weights: Array) -> Array:
    return np.where(np.abs(weights) > NEGLIGIBLE / 100, weights, 0.0)


def _basis(forecasts: Array) -> Array:
    """A basis of the row space, chosen from the rows by pivoted QR and scaled to unit length."""
    forecasts = forecasts[forecasts.any(axis=1)]
    if not len(forecasts):
        return forecasts
    triangle, order = cast(Any, linalg.qr(forecasts.T, mode="r", pivoting=True))
    chosen = forecasts[np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > NEGLIGIBLE)])]
    return chosen / np.linalg.norm(chosen, axis=1, keepdims=True)


def _moved_to_rows(stage: Stage, lagged: Array) -> Stage:
    """Only rows can link to the state, so bounds and constants with lagged variables become rows."""
    terms = stage.random[np.isin(stage.random["variable"], lagged)]
    terms = terms[terms["kind"] != Kind.RHS]
    places = {(k, 0 if k == Kind.CONSTANT else j) for k, _, j, _, _ in terms.tolist()}
    for kind, column in sorted(places):
        random, row = stage.random.copy(), len(stage.rows)
        moved = random["kind"] == kind
        if kind == Kind.CONSTANT:
            # In units of its largest term, since a cost may be far larger than a typical value.
            unit = float(np.abs(random["factor"][moved]).max()) or 1.0
            random["factor"][moved] /= unit
            column, limits = len(stage.columns), (0.0, 0.0)
            stage = stage.with_columns(["lagged cost"], unit, -np.inf, np.inf)
        elif kind in (Kind.LOWER, Kind.UPPER):
            moved &= random["column"] == column
            name, no_bound = Kind(kind).name.lower(), np.inf if kind == Kind.UPPER else -np.inf
            bounds = getattr(stage, name).copy()
            limits, bounds[column] = sorted([bounds[column], -no_bound]), no_bound
            stage = replace(stage, **{name: bounds})
        else:
            continue
        random["kind"][moved], random["row"][moved], random["column"][moved] = Kind.RHS, row, 0
        picked = selection(np.array([column]), len(stage.columns))
        stage = replace(stage.with_rows(["lagged"], picked, limits[0], limits[1]), random=random)
    return stage


def _with_lag_columns(stage: Stage, carried: Array, fresh: Array, centre: Array) -> Stage:
    """New columns, which equal carried @ (the lags before) + fresh @ (noise − centre)."""
    count, (m, n) = len(fresh), stage.matrix.shape
    if not count:
        return stage
    noise = [
        entry(Kind.RHS, j, row=m + k, factor=fresh[k, j]) for k, j in np.argwhere(fresh).tolist()
    ]
    link = np.pad(-carried, ((0, 0), (stage.link.shape[1] - carried.shape[1], 0)))
    names, rhs = ["lag"] * count, -fresh @ centre
    stage = stage.with_columns(names, 0, -np.inf, np.inf)
    stage = stage.with_rows(names, sparse.eye_array(count, n + count, k=n), rhs, rhs, link)
    return replace(stage, random=np.append(stage.random, np.array(noise, dtype=ENTRY)))
