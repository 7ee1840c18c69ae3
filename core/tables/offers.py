"""What `columns=` could say about a table, for a page that lets the user pick."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .observations import Request
from .pivots import pivots
from .search import SCENARIO, Search
from .sheet import Sheet
from .sources import groups_of, spelled

# More than these would not fit a sidebar or a menu.
_MOST_VARIABLES, _MOST_CHOICES = 12, 200


@dataclass(frozen=True)
class Offers:
    """The choices for each of `variables`, and for the scenarios' labels where there is a choice."""

    variables: Sequence[str] = ()
    choices: Mapping[str, Sequence[str]] = field(default_factory=dict)


def offers(sheet: Sheet, request: Request) -> Offers:
    search = Search(sheet, Request(request.names, request.stages))
    columns, arrays = search.columns, search.arrays[:_MOST_VARIABLES]
    views = (Search(view, search.request) for view in pivots(sheet, columns, request.names))
    single = [sheet.header[at] for at in sorted([*columns.values, *columns.doubtful])]
    labels = [view.sheet.header[at] for view in views for at in view.columns.values]
    several = [spelled(sheet, source) for source in groups_of(sheet, columns.values)]
    choices = {
        array.name: list(
            dict.fromkeys([*(several if array.entries.ndim else ()), *single, *labels])
        )[:_MOST_CHOICES]
        for array in arrays
    }
    if any(array.entries.ndim for array in arrays) and SCENARIO not in choices:
        keys = [sheet.header[key.at] for key in columns.keys if key.at is not None and key.repeats]
        choices[SCENARIO] = list(dict.fromkeys(["rows", "columns", *keys]))
    return Offers([array.name for array in arrays], choices)
