"""What a lesson is: a few states of the dashboard, each with something to say about it."""

from typing import Literal, NamedTuple
from urllib.parse import parse_qsl


class Step(NamedTuple):
    """A step that asks for a prediction shows the setting, and leaves the answer to the next."""

    kind: Literal["Predict", "Look", "Explain"]
    address: str
    #: It may hold TeX, as a view's guide does.
    text: str

    @property
    def query(self) -> dict[str, str]:
        return dict(parse_qsl(self.address))


class Lesson(NamedTuple):
    title: str
    question: str
    #: The step and the plot on it, both counted from 1, that the gallery's card shows.
    picture: tuple[int, int]
    steps: tuple[Step, ...]
