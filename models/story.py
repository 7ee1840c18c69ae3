"""What a model says of itself to a reader. No solver or estimator reads it."""

from dataclasses import dataclass, field
from typing import NamedTuple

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
