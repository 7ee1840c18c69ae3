"""A model's distribution, with the data that it was made from on top."""

import numpy as np

from ...core.words import in_words, with_unit
from ...sampling.distributions.scenarios import ScenarioSet
from ...studies.reports.model_distribution import LEVELS, DistributionReport, quantiles
from .style import BLUE, ORANGE, Chart, Layer, band, dots, line, named_ticks, padded, text

_STEPS, _MOST_DOTS = 400, 600


def _both(report: DistributionReport) -> list[tuple[str, ScenarioSet, str]]:
    data = [] if report.data is None else [("data", report.data, ORANGE)]
    return [("model", report.model, BLUE), *data]


def bands_chart(report: DistributionReport, *, thumbnail: bool = False) -> Chart | None:
    """The median and the middle 90% of each entry."""
    if len(report.names) < 2:
        return None
    x = np.arange(float(len(report.names)))
    low, median, high = quantiles(report.model.values, report.model.weights, LEVELS)
    layers = [band(x, low, high, BLUE, "model", 0.25), line(x, median, BLUE, "model", line_width=4)]
    if report.data is not None:
        low, median, high = quantiles(report.data.values, report.data.weights, LEVELS)
        layers.append(line(x, median, ORANGE, "data"))
        layers += [
            line(x, end, ORANGE, "data", line_dash="dashed", line_width=2) for end in (low, high)
        ]
    return Chart(
        layers,
        "entry",
        with_unit(report.parameter),
        "" if thumbnail else "Median and middle 90%",
        xticks=named_ticks(report.names, 10)[:: 1 + len(x) // (3 if thumbnail else 4)],
        thumbnail=thumbnail,
    )


def cdf_chart(report: DistributionReport, *, thumbnail: bool = False) -> Chart:
    """Distribution functions need no bins, and show a point mass as a jump."""
    layers: list[Layer] = []
    levels, ends = np.linspace(0, 1, _STEPS + 1), []
    for name, scenarios, color in _both(report):
        values, weights = scenarios.values[:, report.at], scenarios.weights
        steps = np.repeat(quantiles(values, weights, (levels[1:] + levels[:-1]) / 2), 2)
        width = 2.5 if layers else 5
        layers.append(line(steps, np.repeat(levels, 2)[1:-1], color, name, line_width=width))
        ends += list(quantiles(values, weights, (0.005, 0.99)))
    return Chart(
        layers,
        with_unit(report.names[report.at]),
        "chance" if thumbnail else "chance of this or less",
        "" if thumbnail else "Distribution function",
        xlim=padded(ends),
        ylim=(-0.03, 1.03),
        yticks=[(share, f"{share:.0%}") for share in (0, 0.5, 1)],
        thumbnail=thumbnail,
    )


def neighbours_chart(report: DistributionReport) -> Chart | None:
    """An entry against the one before it, which shows whether a fit kept their dependence."""
    if len(report.names) < 2:
        return None
    pair, layers, ends = [max(report.at, 1) - 1, max(report.at, 1)], [], []
    for name, scenarios, color in _both(report):
        rows = np.random.default_rng(0).permutation(len(scenarios.weights))[:_MOST_DOTS]
        x, y = scenarios.values[rows][:, pair].T
        look = {"size": 5, "alpha": 0.8} if layers else {"size": 9, "alpha": 0.35}
        layers.append(dots(x, y, color, name, **look))
        ends += list(quantiles(scenarios.values[:, pair], scenarios.weights, (0.002, 0.995)))
    before, after = (report.names[at] for at in pair)
    xlim, ylim = map(padded, np.transpose(ends))
    title = text(f"{in_words(after)} against the entry before", 45)
    return Chart(layers, with_unit(before), with_unit(after), title, xlim, ylim)
