"""The gallery's pictures: a plot of each lesson, without its words. `make pictures` draws them anew.

They are stored, because computing every lesson would keep a visitor waiting for a minute.
"""

from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from ...core.arrays import Array
from ..plots.style import INK, Chart, Layer
from ..state.choices import Belongings, chosen_model
from ..state.settings import Settings, decode
from ..views import current_view
from . import LESSONS
from .base import Step

_WIDTH, _HEIGHT = 480, 200
_MOST_DOTS = 400
_CORNERS = (("left", "bottom"), ("left", "top"), ("right", "top"), ("right", "bottom"))


def stored(name: str) -> str:
    return files(__package__ or "").joinpath("pictures", f"{name}.svg").read_text(encoding="utf-8")


def charts_of(step: Step) -> list[Chart]:
    settings = Settings(**decode(step.query)[0])
    model, view = chosen_model(settings, Belongings()), current_view(settings)
    result = view.compute(model, settings, view.size(model, settings))
    drawn = [cell() for row in view.draw(result, settings, None) for cell in row]
    return [content for content in drawn if isinstance(content, Chart)]


def sketch(chart: Chart) -> str:
    """As SVG on no background, so that it suits both themes."""
    shapes = "\n".join(shape for layer in chart.layers for shape in _shapes(chart, layer))
    box = f'viewBox="0 0 {_WIDTH} {_HEIGHT}"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {box} fill="none">\n{shapes}\n</svg>\n'


def _pixels(chart: Chart, axis: str, values: Any) -> Array:
    scale = np.log if getattr(chart, f"log{axis}") else np.asarray
    low, high = scale(chart.limits(axis))
    with np.errstate(all="ignore"):
        share = (scale(values) - low) / (high - low)
    if axis == "x":
        return _WIDTH * share
    return _HEIGHT * (share if chart.top_down else 1 - share)


def _shapes(chart: Chart, layer: Layer) -> Iterator[str]:
    data, style = layer.data, layer.style
    colour = style.get("color") or INK
    alpha = f'opacity="{style.get("alpha", 1)}"'

    def points(x: str, y: str) -> list[str]:
        """Empty for a gap in a line."""
        pairs = zip(_pixels(chart, "x", data[x]), _pixels(chart, "y", data[y]), strict=True)
        return [f"{a:.0f},{b:.0f}" if np.isfinite(a + b) else "" for a, b in pairs]

    def stroked(path: str, width: float, colour: str = colour) -> str:
        dash = ' stroke-dasharray="8"' * (style.get("line_dash", "solid") != "solid")
        look = f'stroke="{colour}" stroke-width="{width:.2g}" stroke-linecap="round"{dash}'
        return f'<path d="{path}" {look} {alpha}/>'

    match layer.kind:
        case "line":
            runs = " ".join(point or "|" for point in points("x", "y")).split("|")
            path = "".join(f"M{run.strip()}" for run in runs if run.strip())
            yield stroked(path, 1.5 * style["line_width"])
        case "segment":
            ends = zip(points("x0", "y0"), points("x1", "y1"), strict=True)
            path = "".join(f"M{a} {b}" for a, b in ends if a and b)
            yield stroked(path, 1.5 * style["line_width"])
        case "scatter":
            places = points("x", "y")[:_MOST_DOTS]
            colours = data.get("color", [colour] * len(places))
            for own in dict.fromkeys(colours):
                path = "".join(
                    f"M{at}h0" for at, c in zip(places, colours, strict=False) if at and c == own
                )
                yield stroked(path, 1.4 * style.get("size", 4), own)
        case "quad":
            corners = [points(x, y) for x, y in _CORNERS]
            path = "".join(f"M{' '.join(box)}z" for box in zip(*corners, strict=True) if all(box))
            yield f'<path d="{path}" fill="{colour}" {alpha}/>'
        case "varea":
            outline = filter(None, points("x", "y1") + points("x", "y2")[::-1])
            yield f'<polygon points="{" ".join(outline)}" fill="{colour}" {alpha}/>'


if __name__ == "__main__":
    for name, lesson in LESSONS.items():
        slide, plot = lesson.picture
        picture = sketch(charts_of(lesson.steps[slide - 1])[plot - 1])
        (Path(__file__).with_name("pictures") / f"{name}.svg").write_text(picture, encoding="utf-8")
