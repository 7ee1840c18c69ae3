"""The contract of a view: from settings to a result, and from the result to plots.

A view holds no widgets and no state, so it runs the same in a server, a notebook and a test.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from ...core.arrays import power_of_two_below
from ...core.words import in_words
from ...models.base import Model
from ...solvers.backends import backend_for
from ..state.choices import MODEL_FIELDS, SAMPLER_FIELDS, chosen_x
from ..state.settings import Settings

# Called, a cell gives a chart, a table or a formula; or None, and the others then take its room.
Rows = list[list[Callable[[], Any]]]
# No visitor's sample may hold more numbers than this.
MOST_CELLS = 2**22
_SIDE_BY_SIDE = 4


class Sizes(NamedTuple):
    least: int
    default: int
    most: int


@dataclass(frozen=True)
class Player:
    """A control that steps through a result, and the cells that it redraws: by default, all."""

    label: str
    frames: int
    cells: tuple[tuple[int, int], ...] | None = None


class View:
    page: ClassVar[str]
    name: ClassVar[str]
    title: ClassVar[str]
    #: How to read it. It may hold TeX, between \( and \) or between $$ and $$.
    guide: ClassVar[str]
    #: A built-in model on which the view works, to offer when it cannot on the current one.
    showcase: ClassVar[str] = "newsvendor"
    #: Its own settings: those that change the result, and those that only change the drawing.
    controls: ClassVar[tuple[str, ...]] = ()
    cosmetics: ClassVar[tuple[str, ...]] = ()
    uses_samplers: ClassVar[bool] = True
    uses_x: ClassVar[bool] = False
    #: n for ordinary models, and for those that take a real solve for each scenario.
    sizes: ClassVar[Sizes]
    expensive_sizes: ClassVar[Sizes]

    def compute(self, model: Model, settings: Settings, n: int) -> Any:
        raise NotImplementedError

    def draw(self, result: Any, settings: Settings, frame: int | None) -> Rows:
        raise NotImplementedError

    def code(self, model: Model, settings: Settings, n: int) -> list[str]:
        """Python that gives the page's numbers, once `model` and any `samplers` exist."""
        raise NotImplementedError

    def player(self, result: Any, settings: Settings) -> Player | None:
        return None

    def choices(self, field: str, model: Model) -> dict[str, Any] | None:
        """A control's options by label, where they depend on the model or the machine."""
        return None

    def shows(self, field: str, model: Model, settings: Settings) -> bool:
        """A control with nothing to choose between is hidden."""
        options = self.choices(field, model)
        return options is None or len(options) > 1

    def limits(self, model: Model) -> Sizes:
        least, default, most = self.expensive_sizes if backend_for(model).expensive else self.sizes
        most = max(least, min(most, power_of_two_below(MOST_CELLS / max(1, len(model.names)))))
        return Sizes(least, min(default, most), most)

    def size(self, model: Model, settings: Settings) -> int:
        least, default, most = self.limits(model)
        return min(max(settings.n, least), most) if settings.n else default

    @property
    def inputs(self) -> tuple[str, ...]:
        """The settings that its result depends on."""
        shared = SAMPLER_FIELDS * self.uses_samplers + ("x",) * self.uses_x
        return (*MODEL_FIELDS, "n", "seed", *shared, *self.controls)


def in_rows(columns: list[list[Any]]) -> Rows:
    """A column of cells for each sampler, wrapped where there are many. One alone lies flat."""
    if len(columns) == 1:
        return columns
    blocks = [
        columns[start : start + _SIDE_BY_SIDE] for start in range(0, len(columns), _SIDE_BY_SIDE)
    ]
    return [list(row) for block in blocks for row in zip(*block, strict=True)]


def x_code(model: Model, settings: Settings) -> str:
    x = chosen_x(settings, model)
    return "None" if x is None else repr(x.tolist())


def by_position(names: tuple[str, ...]) -> dict[str, int]:
    return {in_words(name): position for position, name in enumerate(names[:2000])}
