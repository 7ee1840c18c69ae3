"""Splitting a stage into independent blocks, and grouping the blocks that have the same structure.

The blocks are the connected components of the graph that joins each row to its columns. A group is
one parametric linear program. Its parameters, called *slots*, are the numbers that differ between
its member blocks, between scenarios, or with the earlier decision x. One set of bases then serves
all members.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Array
from ...models.stage import Kind, Stage, selection

_MOST_DENSE_CELLS = 2**20
# With no more rows than this, a few bases usually cover all scenarios.
_FEW_ROWS = 20
# The overhead of a call to HiGHS, in matrix entries, and the calls that an integer block takes.
_CALL_OVERHEAD, _INTEGER_CALLS = 300, 10

Slot = tuple[int, int, int]
_EFFECT = np.dtype(
    [("slot", "i8"), ("member", "i8"), ("column", "i8"), ("variable", "i8"), ("factor", "f8")]
)


@dataclass(frozen=True, eq=False)
class BlockGroup:
    """Blocks of one structure. `rows` and `columns` place them in the stage: (members, size).

    A slot is (kind, row, column), and the template holds 0 in its place. Slots are sorted by
    `Kind`, so right-hand sides come first. In member b, slot s is `base[s, b]` plus the scenario's
    `shifts`. From a right-hand side, `link[b, s] · x[linked[b]]` is subtracted, where
    `random_links` are the random terms of `link`.
    """

    template: Stage
    slots: tuple[Slot, ...]
    rows: Array
    columns: Array
    base: Array
    shifts: Array
    linked: Array
    link: Array
    random_links: Array

    def where(self, *kinds: Kind) -> tuple[Array, Array, Array]:
        """The positions, rows and columns of the slots of these kinds."""
        found = [(at, i, j) for at, (kind, i, j) in enumerate(self.slots) if kind in kinds]
        positions, rows, columns = np.array(found, dtype=np.int32).reshape(-1, 3).T.copy()
        return positions, rows, columns

    @property
    def reusable(self) -> bool:
        """Whether one optimal basis can serve many scenarios, and is small enough to keep."""
        m, n = self.template.matrix.shape
        fixed = not self.template.integer.any() and not len(self.where(Kind.MATRIX)[0])
        return fixed and m * (m + n) <= _MOST_DENSE_CELLS

    @property
    def repeats(self) -> bool:
        """Whether most scenarios are likely to find their basis among those already known."""
        return self.reusable and len(self.template.rows) <= _FEW_ROWS

    @cached_property
    def work(self) -> int:
        """An estimate of the time of one solve, from sizes alone, so the same on every machine."""
        size = _CALL_OVERHEAD + self.template.matrix.nnz + sum(self.template.matrix.shape)
        return size * (_INTEGER_CALLS if self.template.integer.any() else 1)

    @cached_property
    def variables(self) -> list[Array]:
        """For each member, the columns of the stage's data that it depends on."""
        terms = np.concatenate([self.shifts, self.random_links])
        return [np.unique(terms["variable"][terms["member"] == b]) for b in range(len(self.rows))]

    @cached_property
    def varying(self) -> Array:
        """Which slots can differ within a batch that shares one x."""
        varies = np.full(len(self.slots), len(self.rows) > 1)
        varies[self.shifts["slot"]] = varies[self.random_links["slot"]] = True
        return varies


@lru_cache(maxsize=16)
def block_groups(stage: Stage) -> list[BlockGroup]:
    """A block with no row or no column gets a dummy one, numbered after the stage's own."""
    stage = _padded(stage)
    m = len(stage.rows)
    labels = _components(stage)
    row_groups, column_groups = _grouped(labels[:m]), _grouped(labels[m:])
    random = stage.random[stage.random["kind"] != Kind.CONSTANT]
    by_row = np.isin(random["kind"], (Kind.RHS, Kind.LINK, Kind.MATRIX))
    entry_groups = _grouped(labels[np.where(by_row, random["row"], m + random["column"])])
    by_structure: dict[tuple[bytes | tuple[Slot, ...], ...], list[_Block]] = defaultdict(list)
    for label, rows in row_groups.items():
        block = _Block(stage, rows, column_groups[label], random[entry_groups.get(label, [])])
        by_structure[block.structure].append(block)
    return [_group(blocks) for blocks in by_structure.values()]


def _padded(stage: Stage) -> Stage:
    m, n = stage.matrix.shape
    rows, columns = _pattern(stage)
    empty_rows, empty_columns = (
        np.setdiff1d(np.arange(m), rows),
        np.setdiff1d(np.arange(n), columns),
    )
    if len(empty_columns):
        picks = selection(empty_columns, n)
        stage = stage.with_rows([""] * len(empty_columns), picks, -np.inf, np.inf)
    if len(empty_rows):
        picks = selection(empty_rows, len(stage.rows)).T
        stage = stage.with_columns([""] * len(empty_rows), 0, 0, 0, picks)
    return stage


def _pattern(stage: Stage) -> tuple[Array, Array]:
    random, (rows, columns) = stage.entries(Kind.MATRIX), stage.matrix.nonzero()
    return np.append(rows, random["row"]), np.append(columns, random["column"])


def _components(stage: Stage) -> Array:
    (m, n), (rows, columns) = stage.matrix.shape, _pattern(stage)
    graph = sparse.coo_array((np.ones(len(rows)), (rows, m + columns)), shape=(m + n, m + n))
    return connected_components(graph, directed=False)[1]


def _grouped(labels: Array) -> dict[int, Array]:
    order = np.argsort(labels, kind="stable")
    found, starts = np.unique(labels[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, starts[1:]), strict=False))


def row_entries(matrix: sparse.csr_array, rows: Array) -> tuple[Array, Array, Array]:
    """The local row, the column and the value of these rows' entries. SciPy's indexing is far slower."""
    starts, counts = matrix.indptr[rows], matrix.indptr[rows + 1] - matrix.indptr[rows]
    entries = np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
    return np.repeat(np.arange(len(rows)), counts), matrix.indices[entries], matrix.data[entries]


class _Block:
    """One block, with its own numbering. Each slot's value is moved from its data into `base`."""

    def __init__(self, stage: Stage, rows: Array, columns: Array, random: Array) -> None:
        self.rows, self.columns = rows, columns
        i, j, values = row_entries(stage.matrix, rows)
        places = zip(i.tolist(), np.searchsorted(columns, j).tolist(), strict=True)
        self.matrix = dict(zip(places, values.tolist(), strict=True))
        self.link = row_entries(stage.link, rows)
        self.vectors = {
            name: getattr(stage, name)[columns] for name in ("cost", "lower", "upper", "integer")
        }
        self.vectors |= {name: getattr(stage, name)[rows] for name in ("row_lower", "row_upper")}

        #: For each random term: its slot, its column of x or else −1, its variable and its factor.
        self.effects: list[tuple[Slot, int, int, float]] = []
        for kind, row, column, variable, factor in random.tolist():
            i, j = int(np.searchsorted(rows, row)), int(np.searchsorted(columns, column))
            if kind in (Kind.RHS, Kind.LINK):
                slot = Kind.RHS, i, 0
            else:
                slot = kind, i if kind == Kind.MATRIX else 0, j
            self.effects.append((slot, column if kind == Kind.LINK else -1, variable, factor))
        linked_rows = {(Kind.RHS, i, 0) for i in self.link[0].tolist()}
        self.slots = tuple(sorted(linked_rows | {effect[0] for effect in self.effects}))
        self.base = [self._take_out(*slot) for slot in self.slots]
        #: The columns of x that it depends on.
        self.linked = np.union1d(self.link[1], random["column"][random["kind"] == Kind.LINK])

    def _take_out(self, kind: int, i: int, j: int) -> float:
        if kind == Kind.MATRIX:
            return self.matrix.pop((i, j), 0.0)
        if kind == Kind.RHS:
            at, vectors = i, [self.vectors["row_lower"], self.vectors["row_upper"]]
        else:
            at, vectors = j, [self.vectors[Kind(kind).name.lower()]]
        value = min((float(v[at]) for v in vectors if np.isfinite(v[at])), key=abs, default=0.0)
        for vector in vectors:
            vector[at] -= value
        return value

    @property
    def structure(self) -> tuple[bytes | tuple[Slot, ...], ...]:
        cells = np.array([(*place, value) for place, value in self.matrix.items()])
        return self.slots, cells.tobytes(), *(vector.tobytes() for vector in self.vectors.values())


def _group(blocks: list[_Block]) -> BlockGroup:
    first = blocks[0]
    m, n = len(first.rows), len(first.columns)
    position = {slot: at for at, slot in enumerate(first.slots)}
    place = np.array(list(first.matrix), dtype=int).reshape(-1, 2).T
    matrix = sparse.csr_array((list(first.matrix.values()), tuple(place)), shape=(m, n))
    template = replace(Stage.of([""] * n, 0, [""] * m, matrix), **first.vectors)

    uses = [block.linked for block in blocks]
    slot_rows = [i for kind, i, _ in first.slots if kind == Kind.RHS]
    linked = np.zeros((len(blocks), max(map(len, uses))), dtype=int)
    link = np.zeros((len(blocks), len(slot_rows), linked.shape[1]))
    shifts, random_links = [], []
    for member, (block, used) in enumerate(zip(blocks, uses, strict=True)):
        linked[member, : len(used)] = used
        i, j, values = block.link
        link[member, np.searchsorted(slot_rows, i), np.searchsorted(used, j)] = values
        for slot, column, variable, factor in block.effects:
            effect = (position[slot], member, np.searchsorted(used, column), variable, factor)
            (shifts if column < 0 else random_links).append(effect)
    return BlockGroup(
        template=template,
        slots=first.slots,
        rows=np.array([block.rows for block in blocks]),
        columns=np.array([block.columns for block in blocks]),
        base=np.array([block.base for block in blocks]).T,
        shifts=np.array(shifts, dtype=_EFFECT),
        linked=linked,
        link=link,
        random_links=np.array(random_links, dtype=_EFFECT),
    )
