"""The pieces of a stage's formula. A user's name only ever enters one through `text`."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence

from ..story import WrittenStage

MOST_ROWS = 4
#: The letters that fit on a line, in half a page.
LINE = 64
_LONGEST_NAME = 20


def text(words: str) -> str:
    """Anything but letters and harmless punctuation is written as a code point."""
    words = " ".join(words.split())
    if len(words) > _LONGEST_NAME:
        words = f"{words[: _LONGEST_NAME - 7]}…{words[-6:]}"
    runs = itertools.groupby(words, lambda sign: sign.isalnum() or sign in " .,:;!?()[]+-=/*@")
    return "".join(
        rf"\text{{{''.join(run)}}}" if safe else "".join(map(_code_point, run))
        for safe, run in runs
    )


def _code_point(sign: str) -> str:
    return r"\_" if sign == "_" else rf"\unicode{{x{ord(sign):X}}}"


def symbol(name: str, stage: int | None = None) -> str:
    """`x1` and `acres[1]` get a subscript; a name that several stages use is marked with its own."""
    match = re.fullmatch(r"(.+)\[([\d,]+)\]|([a-zA-Z]|xi)(\d+)", name, re.ASCII)
    base, index = (match[1] or match[3], match[2] or match[4]) if match else (name, "")
    letter = base.isascii() and base.isalpha() and len(base) == 1
    written = base if letter else r"\xi" if base == "xi" else text(base)
    marks = f"_{{{index}}}" * bool(index) + f"^{{({stage})}}" * (stage is not None)
    return f"{{{written}}}{marks}"


def random(tex: str) -> str:
    return rf"{{\color{{#d55e00}}{tex}}}"


def number(value: float) -> str:
    if math.isinf(value):
        return "-" * (value < 0) + r"\infty"
    digits, _, power = f"{value + 0.0:.7g}".partition("e")
    return rf"{digits}\cdot 10^{{{int(power)}}}" if power else digits


def times(factor: float, tex: str) -> str:
    return "-" * (factor < 0) + tex if abs(factor) == 1 else rf"{number(factor)}\,{tex}"


def width(tex: str) -> int:
    """Roughly, in letters."""
    shown = re.sub(r"\\(color\{#\w+\}|left|right|text)|[{}^()]|(?<!\\)_", "", tex)
    return len(re.sub(r"\\unicodex[\dA-F]+|\\[a-zA-Z]+|\\.", "m", shown))


def summed(terms: Sequence[str], room: int = LINE) -> str:
    """As many terms as fit, and the last one."""
    if len(terms) > 3 and sum(width(term) + 3 for term in terms) > room:
        used = itertools.accumulate((width(term) + 3 for term in terms), initial=width(terms[-1]))
        count = max(1, sum(total + 6 <= room for total in used) - 1)
        if count < len(terms) - 2:  # Dots for a single term would save nothing.
            terms = [*terms[:count], r"\cdots", terms[-1]]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def shown_stages(count: int) -> list[int]:
    return sorted({0, min(1, count - 1), count - 1})


def written_stage(
    index: int,
    count: int,
    known: Sequence[str],
    maximise: bool,
    cost: Sequence[str],
    rows: Iterable[tuple[str, str]],
    caption: str = "",
) -> WrittenStage:
    """Stage `index` of `count`, with the `cost` terms and the rows as (formula, label)."""

    def value(stage: int) -> str:
        return "Q" if count == 2 else f"Q_{{{stage + 1}}}"

    later = [rf"\mathbb{{E}}\,{value(index + 1)}"] * (index + 1 < count)
    terms = [term for term in cost if term != "0"]
    goal = summed([summed(terms, LINE - 8 * len(later))] * bool(terms) + later)
    sense = f"{value(index)} = " * (index > 0) + (r"\max" if maximise else r"\min")
    lines = [rf"{sense}\quad & {goal}"]
    for row, label in rows:
        lead = r"\text{s.t.}\quad" * (len(lines) == 1)
        lines.append(f"{lead} & {row}" + rf"\qquad{{\small {label}}}" * bool(label))
    verb = "is" if len(known) == 1 else "are"
    what = " and ".join(known) if len(known) < 3 else f"{known[0]} and {len(known) - 1:,} more"
    when = f"once {what} {verb} known" if known else "before anything is known"
    formula = r"\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}"
    title = f"Stage {index + 1}" + f" of {count}" * (count > 3)
    return WrittenStage(f"{title}, {when}" if known or not index else title, formula, caption)


def bounded(names: str, lower: str | None, upper: str | None, whole: bool = False) -> str:
    """The range of some variables; nothing, if they are free."""
    if whole and (lower, upper) == ("0", "1"):
        return rf"{names} \in \{{0, 1\}}"
    if lower and upper:
        written = rf"{names} \in [{lower}, {upper}]"
    elif lower or upper:
        written = rf"{names} \ge {lower}" if lower else rf"{names} \le {upper}"
    else:
        written = names * whole
    return written + r"\text{ integer}" * whole


def ranges(variables: Iterable[tuple[str, str | None, str | None, bool]]) -> list[str]:
    """Up to two lines for the ranges of (symbol, lower, upper, whole), with equal ones together."""
    groups: dict[tuple[str | None, str | None, bool], list[str]] = {}
    for name, lower, upper, whole in variables:
        if lower or upper or whole:
            groups.setdefault((lower, upper, whole), []).append(name)
    lines: list[list[str]] = []
    for limits, names in groups.items():
        few = names if len(names) < 5 else [names[0], r"\ldots", names[-1]]
        part = bounded(r",\ ".join(few), *limits)
        if lines and width("".join(lines[-1]) + part) <= LINE:
            lines[-1].append(part)
        elif len(lines) < 2:
            lines.append([part])
        else:
            lines[-1].append(r"\ldots")
            break
    return [r";\quad ".join(parts) for parts in lines]


def left_out(variables: int, rows: int, shown: int) -> str:
    if shown == rows:
        return ""
    return f"It has {variables:,} variables and {rows:,} constraints, of which {shown} are shown."


def families(names: Iterable[str]) -> list[str]:
    """Names without their indices, so that a vector counts once."""
    return list(dict.fromkeys(re.sub(r"(?<=.)\[[\d,]+\]$", "", name) for name in names))
