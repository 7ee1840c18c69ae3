"""The cone of each row, and the changes of units that leave every cone as it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ...core.arrays import Array
from ...models.convex import Cone
from ...models.stage import Sparse

EQUAL, AT_MOST, CONIC = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Cones:
    """The rows of the kind `CONIC` make up `cones`, in order.

    Some rows of a cone may take any unit. Each other row's unit is then a geometric mean of two
    of those, its `parents`, with the `weight` on the first.
    """

    kinds: Array
    cones: tuple[Cone, ...]
    parents: Array
    weight: Array
    #: The first row of each second-order cone, and of each exponential one.
    second_order: Array
    exponential: Array

    @classmethod
    def of(cls, kinds: Array, cones: Sequence[Cone] = ()) -> "Cones":
        """The cones' rows come last."""
        parents, weight = np.arange(len(kinds)).repeat(2).reshape(-1, 2), np.full(len(kinds), 0.5)
        heads: dict[str, list[int]] = {"soc": [], "exp": []}
        start = len(kinds) - sum(cone.size for cone in cones)
        for cone in cones:
            if cone.kind == "soc" and cone.size > 1:
                heads["soc"].append(start)
                parents[start + 2 : start + cone.size] = start, start + 1
            elif cone.kind == "exp":
                heads["exp"].append(start)
                parents[start] = start + 1
            elif cone.kind == "power":
                parents[start + 2], weight[start + 2] = (start, start + 1), cone.exponent
            elif cone.kind == "psd":
                pairs = np.column_stack(np.tril_indices(order_of(cone)))
                parents[start : start + cone.size] = start + pairs * (pairs + 3) // 2
            start += cone.size
        soc, exp = (np.array(rows, dtype=int) for rows in heads.values())
        return cls(kinds, tuple(cones), parents, weight, soc, exp)

    @classmethod
    def stacked(cls, parts: Sequence[tuple["Cones", int]]) -> "Cones":
        """Each part so many times over."""
        starts = np.cumsum([0] + [len(part.kinds) * count for part, count in parts])

        def rows(name: str) -> Array:
            moved = [
                np.add.outer(
                    start + len(part.kinds) * np.arange(count), getattr(part, name)
                ).ravel()
                for (part, count), start in zip(parts, starts, strict=False)
            ]
            return np.concatenate(moved)

        return cls(
            np.concatenate([np.tile(part.kinds, count) for part, count in parts]),
            sum((part.cones * count for part, count in parts), ()),
            rows("parents").reshape(-1, 2),
            np.concatenate([np.tile(part.weight, count) for part, count in parts]),
            rows("second_order"),
            rows("exponential"),
        )

    @cached_property
    def rotation(self) -> Sparse:
        """Turns t ≥ ‖(a, w)‖ into (t + a)(t − a) ≥ ‖w‖², whose two factors can differ in units.

        cvxpy states x² ≤ y with t = y + 1 and a = y − 1, in which a large y would drown the 1.
        """
        heads, diagonal = self.second_order, np.ones(len(self.kinds))
        diagonal[heads + 1] = -1
        across = np.append(heads, heads + 1), np.append(heads + 1, heads)
        return self._matrix(diagonal, np.ones(2 * len(heads)), across)

    def units(self, sizes: Array) -> Array:
        """The nearest units that the cones allow, for rotated rows of these sizes."""
        sizes = np.where(sizes > 0, sizes, 1.0)
        if not self.cones:
            return sizes
        return sizes[self.parents[:, 0]] ** self.weight * sizes[self.parents[:, 1]] ** (
            1 - self.weight
        )

    def scaling(self, units: Array) -> Sparse:
        """From rotated rows to scaled ones that lie in the same cones as the original rows."""
        if not self.cones:
            return sparse.diags_array(1 / units, format="csr")
        # y exp(x / y) ≤ z holds with z in another unit, once a multiple of y is taken from x.
        heads = self.exponential
        shifts = -np.log(units[heads + 2] / units[heads + 1]) / units[heads]
        halves = np.ones(len(units))
        halves[self.second_order] = halves[self.second_order + 1] = 0.5
        return self.rotation @ self._matrix(halves / units, shifts, (heads, heads + 1))

    def _matrix(self, diagonal: Array, values: Array, places: tuple[Array, Array]) -> Sparse:
        others = sparse.csr_array((values, places), shape=(len(diagonal),) * 2)
        return sparse.diags_array(diagonal, format="csr") + others

    def for_clarabel(self) -> tuple[Array, list[Any]]:
        """The order of the rows that gathers equations and inequalities, and the cones in it."""
        counts = np.bincount(self.kinds, minlength=2).tolist()
        library: Any = clarabel
        makers = {
            "soc": lambda cone: library.SecondOrderConeT(cone.size),
            "psd": lambda cone: library.PSDTriangleConeT(order_of(cone)),
            "exp": lambda _: library.ExponentialConeT(),
            "power": lambda cone: library.PowerConeT(cone.exponent),
        }
        made = {cone: makers[cone.kind](cone) for cone in set(self.cones)}
        linear = [library.ZeroConeT(counts[EQUAL]), library.NonnegativeConeT(counts[AT_MOST])]
        return np.argsort(self.kinds, kind="stable"), linear + [made[cone] for cone in self.cones]


def order_of(cone: Cone) -> int:
    """Of the matrix whose triangle fills a semidefinite cone."""
    return int(np.sqrt(2 * cone.size))
