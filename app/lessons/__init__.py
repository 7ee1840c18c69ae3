"""The table of lessons, in the order of a course. Every claim in them is a test over many seeds."""

from collections.abc import Mapping

from ..state.settings import DEFAULTS, decode
from . import deciding, estimating
from .base import Lesson, Step

LESSONS: dict[str, Lesson] = {
    "farmer": deciding.FARMER,
    "clumps": estimating.CLUMPS,
    "rates": deciding.RATES,
    "clusters": deciding.CLUSTERS,
    "shares": estimating.SHARES,
    "factors": estimating.FACTORS,
    "tail": estimating.TAIL,
    "many": estimating.MANY,
    "ruin": estimating.RUIN,
    "race": estimating.RACE,
    "cuts": deciding.CUTS,
    "stages": deciding.STAGES,
    "stopping": deciding.STOPPING,
    "certificate": deciding.CERTIFICATE,
}
#: The settings that are the visitor's, and stay as they are from step to step.
PERSONAL = ("theme", "present", "seed")


def step_of(lesson: str, slide: int) -> Step | None:
    steps = LESSONS[lesson].steps if lesson in LESSONS else ()
    return steps[slide - 1] if 1 <= slide <= len(steps) else None


def with_step(query: Mapping[str, str]) -> dict[str, str]:
    """An address that names only a lesson and its slide stands for that step's settings.

    Any other holds all its settings itself, and one that it leaves out is at its default.
    """
    if query.get("lesson") not in LESSONS or query.keys() - {"lesson", "slide", *PERSONAL}:
        return dict(query)
    step = step_of(query["lesson"], decode(query)[0]["slide"]) or LESSONS[query["lesson"]].steps[0]
    # The model is named even if it is the default, or the server's own would take its place.
    return {"model": DEFAULTS["model"], **step.query, **query}
