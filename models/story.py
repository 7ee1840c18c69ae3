"""What a model says of itself to a reader. No solver or estimator reads it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..core.errors import listing
from ..core.tables.observations import Observations
from ..core.tables.parameters import arrays_of
from ..core.words import Glossary


class WrittenStage(NamedTuple):
    """`formula` is TeX. The others are plain text, which may hold a user's names."""

    title: str
    formula: str
    caption: str = ""


@dataclass(frozen=True)
class Story:
    """Whatever is left empty is generated from the model."""

    text: str = ""
    glossary: Glossary = field(default_factory=Glossary)
    stages: tuple[WrittenStage, ...] = ()
    #: For each variable that no longer has the model's own distribution, the one that it has.
    sources: Mapping[str, str] = field(default_factory=dict, compare=False)
    #: The observations behind the distribution.
    data: Observations | None = None

    def in_use(self) -> list[str]:
        """A sentence for each distribution in `sources`."""
        names: dict[str, list[str]] = {}
        for name, source in self.sources.items():
            names.setdefault(source, []).append(name)
        return [
            f"{listing((array.name for array in arrays_of(own)), 4)}: {source}."
            for source, own in names.items()
        ]
