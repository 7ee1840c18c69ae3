"""What tilting, control variates, auto and k-means do."""

from typing import Any

import numpy as np
from scipy import special

from ...core.arrays import Array
from ...core.words import objective, with_unit
from ...sampling.auto.choice import LONG_TAIL
from ...sampling.auto.evidence import CHANCES, RAREST
from ...studies.reports.methods import AutoReport, ClusterReport, ControlReport, TiltReport
from .importance import normal_score
from .style import (
    BLUE,
    GREEN,
    INK,
    PALETTE,
    RED,
    Chart,
    Layer,
    boxes,
    captions,
    colour,
    dots,
    guide,
    line,
    named_ticks,
    padded,
)

_MOST_DOTS = 500
_MOST_BARS = 8
# Of a standard normal in the plane, 99% lies within this radius.
_RADIUS = float(np.sqrt(-2 * np.log(0.01)))


def _look(size: Array | float = 4.5, alpha: float = 0.6) -> dict[str, Any]:
    return {"size": size, "alpha": alpha, "line_color": None}


def _some(count: int, most: int = _MOST_DOTS) -> Array:
    # A random subset: a stride could fall in step with Sobol's own pattern.
    return np.random.default_rng(0).permutation(count)[:most]


def _spread(count: int) -> Array:
    """Offsets from −1/2 to 1/2, so that points on a line show."""
    return np.arange(count) * 0.618034 % 1 - 0.5


def _axis_names(report: TiltReport) -> list[str]:
    names = []
    for row, otherwise in zip(report.plane, ("the costly direction", "across it"), strict=False):
        axis = int(np.argmax(row))
        names.append(normal_score(report.inputs[axis] if row[axis] > 0.95 else otherwise))
    return [*names, ""][:2]


def _projected(report: TiltReport, z: Array) -> tuple[Array, Array]:
    flat = z @ report.plane.T
    return flat[:, 0], flat[:, 1] if flat.shape[1] > 1 else 4 * _spread(len(flat))


def _reach(report: TiltReport) -> float:
    return max(5.0, float(np.quantile(np.abs(report.run.final @ report.plane.T), 0.97)) + 1.5)


def _plane(report: TiltReport, layers: list[Layer], title: str) -> Chart:
    turn, reach = np.linspace(0, 2 * np.pi, 90), _reach(report)
    ring = guide(_RADIUS * np.cos(turn), _RADIUS * np.sin(turn), "99% of plain points")
    across, up = _axis_names(report)
    return Chart(
        [*layers, ring] if up else layers,
        across,
        up,
        title,
        xlim=(-reach, reach),
        ylim=(-reach, reach),
        yticks=None if up else [],
        grid=False,
    )


def _costly(report: TiltReport, excess: Array) -> Array:
    """Those that depart from the baseline by more than the last round's typical point, or at all."""
    last = np.abs(report.run.rounds[-1][1])
    return np.abs(excess) > (np.median(last) if last.all() else 0)


def pilot_chart(report: TiltReport, frame: int | None = None) -> Chart:
    """The round `frame`, counted from 1, over the earlier ones. After the last come the final points."""
    run = report.run
    number = frame or len(run.rounds) + 1
    before = np.vstack([run.final[:0], *(z for z, _ in run.rounds[: number - 1])])
    earlier = _projected(report, before[_some(len(before))])
    layers = [dots(*earlier, INK, "earlier rounds", **_look(alpha=0.3))]
    if number > len(run.rounds):
        some = _some(len(run.final))
        sizes = np.clip(4.5 * np.sqrt(run.weights[some]), 4.5, 12)
        final = dots(*_projected(report, run.final[some]), GREEN, "sized by weight", **_look(sizes))
        return _plane(report, [*layers, final], "The final points")
    z, excess = run.rounds[number - 1]
    some = _some(len(z))
    points = _marked(*_projected(report, z[some]), _costly(report, excess[some]))
    return _plane(report, layers + points, f"Pilot round {number} of {len(run.rounds)}")


def _marked(x: Array, y: Array, costly: Array) -> list[Layer]:
    return [
        dots(x[~costly], y[~costly], BLUE, "ordinary", **_look()),
        dots(x[costly], y[costly], RED, "extreme cost", marker="triangle", **_look(7)),
    ]


def walk_chart(report: TiltReport) -> Chart | None:
    """A strip of plain points, one for each round, and one of the final points."""
    run = report.run
    if not run.rounds:
        return None
    most = 1500 // (len(run.rounds) + 2)
    plain = np.random.default_rng(0).standard_normal((most, len(report.inputs)))
    strips = [report.outward(z) for z in (plain, *(z for z, _ in run.rounds), run.final)]
    picks = [_some(len(strip), most) for strip in strips]
    x = [place + 0.6 * _spread(len(some)) for place, some in enumerate(picks)]
    y = [strip[some] for strip, some in zip(strips, picks, strict=True)]
    marks = [
        _costly(report, excess[some])
        for (_, excess), some in zip(run.rounds, picks[1:-1], strict=True)
    ]
    last = len(strips) - 1
    layers = [
        dots(x[0], y[0], INK, **_look()),
        *_marked(np.concatenate(x[1:-1]), np.concatenate(y[1:-1]), np.concatenate(marks)),
        dots(x[-1], y[-1], GREEN, **_look()),
        line(
            np.arange(last + 1), [np.median(strip) for strip in strips], INK, "median", line_width=4
        ),
    ]
    ticks = [(0, "plain"), *((k, str(k)) for k in range(1, last, 1 + last // 9)), (last, "final")]
    return Chart(
        layers,
        "pilot round",
        "deviations towards the tail",
        "The walk to the tail",
        xticks=ticks,
        ylim=(-4, _reach(report) + 1),
    )


def fit_chart(report: ControlReport) -> Chart:
    some = _some(len(report.run.values))
    fitted, values = report.run.fitted[some], report.run.values[some]
    ends = padded(np.append(fitted, values))
    layers = [
        guide(ends, ends, "a perfect fit"),
        dots(fitted, values, BLUE, "scenarios", **_look()),
    ]
    return Chart(
        layers,
        "the polynomial",
        objective(),
        "The polynomial follows the cost",
        xlim=ends,
        ylim=ends,
    )


def _means_chart(means: dict[str, tuple[Array, str]], title: str) -> Chart:
    layers = [
        dots(place + 0.3 * _spread(len(values)), values, shade, size=11, alpha=0.8)
        for place, (values, shade) in enumerate(means.values())
    ]
    ticks, span = named_ticks(list(means), 20), (-0.6, len(means) - 0.4)
    return Chart(layers, "", objective("mean"), title, xticks=ticks, xlim=span)


def corrected_chart(report: ControlReport) -> Chart:
    means = {
        "Sobol points": (report.run.plain_means, colour("sobol")),
        "less the polynomial": (report.run.means, colour("control-variates")),
    }
    return _means_chart(means, f"The means of {len(report.run.means)} sets")


def tail_chart(report: AutoReport) -> Chart | None:
    tail = report.run.choice.tail
    if tail is None or not tail.reach:
        return None
    edge = -special.ndtri(CHANCES / 2)
    normal = CHANCES + edge * np.exp(-(edge**2) / 2) * np.sqrt(2 / np.pi)
    layers = [
        guide(CHANCES, normal, "a normal cost"),
        line(CHANCES, tail.held, colour("auto"), "this cost, by the pilot", line_width=3.5),
        dots([RAREST], [LONG_TAIL], INK, "a long tail passes above", size=13, marker="diamond"),
    ]
    ticks = [(1e-6, "1 in a million"), (1e-4, "0.01%"), (1e-2, "1%"), (1, "all")]
    return Chart(
        layers,
        "the most extreme scenarios",
        "their share of the variance",
        "How much lies in the tail",
        logx=True,
        xticks=ticks,
        xlim=(2e-7, 2),
        ylim=(-0.03, 1.05),
    )


def trial_chart(report: AutoReport) -> Chart | None:
    if not (trials := report.run.choice.trials):
        return None
    means = {
        "even points": (trials["even"], colour("control-variates")),
        "tilted": (trials["tilted"], colour("tilted")),
    }
    return _means_chart(means, "A trial on small sets")


def budget_chart(report: AutoReport) -> Chart:
    spent = np.array([report.run.pilot, report.estimate.evaluations - report.run.pilot])
    at = np.arange(2)
    layers = [
        boxes(at - 0.3, 0, at + 0.3, spent, colour("auto")),
        captions(at, spent + 0.06 * spent.max(), (f"{count:,}" for count in spent)),
    ]
    return Chart(
        layers,
        "",
        "evaluations",
        "Where the budget went",
        xticks=named_ticks(["choosing", report.run.chosen]),
        xlim=(-0.6, 1.6),
        ylim=(0, 1.15 * spent.max()),
    )


def cluster_chart(report: ClusterReport, pair: tuple[int, int]) -> Chart:
    found, axes = report.reduction, [min(axis, len(report.names) - 1) for axis in pair]
    some, lone = _some(len(found.labels), 4 * _MOST_DOTS), axes[0] == axes[1]
    (x, y), (at, up) = found.pool.values[some][:, axes].T, found.reduced.values[:, axes].T
    shades = [PALETTE[label % len(PALETTE)] for label in found.labels[some]]
    sizes = np.clip(60 * np.sqrt(found.reduced.weights), 6, 26)
    layers = [
        dots(x, _spread(len(x)) if lone else y, shades, **_look()),
        dots(
            at,
            up * (not lone),
            INK,
            "centres, sized by weight",
            size=sizes,
            fill_alpha=0.6,
            line_width=2.5,
        ),
    ]
    across, upward = (with_unit(report.names[axis]) for axis in axes)
    title = "Clusters" + " (projection)" * (len(report.names) > 2 - lone)
    # On a linear axis, a long tail would leave the bulk in one corner.
    logx, logy = (
        bool(v.min() > 0 and v.max() > 10 * np.median(v)) for v in found.pool.values[:, axes].T
    )
    return Chart(
        layers,
        across,
        upward * (not lone),
        title,
        yticks=[] if lone else None,
        logx=logx,
        logy=logy and not lone,
    )


def kept_chart(report: ClusterReport) -> Chart:
    shown = np.unique(np.linspace(0, len(report.names) - 1, _MOST_BARS).round().astype(int))
    at, kept = np.arange(len(shown)), report.kept[shown]
    layers = [
        boxes(0, at - 0.35, kept, at + 0.35, BLUE, "between the centres"),
        boxes(kept, at - 0.35, 1, at + 0.35, RED, "lost within clusters"),
    ]
    return Chart(
        layers,
        "share of the variable's variance",
        "",
        "What the reduction keeps",
        yticks=named_ticks([report.names[index] for index in shown]),
        top_down=True,
        xlim=(0, 1),
    )
