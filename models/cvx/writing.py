"""A user's Problems as formulas, in the form that they gave them."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom

from ..story import WrittenStage
from ..writing import tex
from .columns import is_symmetric, limits
from .leaves import Leaves

_MOST_LISTED = 6
_MOST_TERMS = 24
_DEEPEST = 8
# By cvxpy's class, with # for each argument.
_FORMS = {
    "abs": r"\left|#\right|",
    "norm1": r"\lVert #\rVert _1",
    "norm_inf": r"\lVert #\rVert _\infty",
    "normNuc": r"\lVert #\rVert _*",
    "Hstack": r"\left(#\right)",
    "Promote": "#",
    "broadcast_to": "#",
    "psd_wrap": "#",
}
_NAMES = {"maximum": "max", "minimum": "min", "QuadForm": "quad_form"}
_RELATIONS = {"Zero": "= 0", "NonNeg": r"\ge 0", "NonPos": r"\le 0", "PSD": r"\succeq 0"}


def written_stages(
    problems: Sequence[Any], used: Sequence[Leaves], random: Sequence[Any], maximise: bool
) -> tuple[WrittenStage, ...]:
    """The first two stages and the last."""
    first_use: dict[int, int] = {}
    new: list[list[Any]] = []
    for t, own in enumerate(used):
        leaves = [*own.variables, *own.parameters]
        new.append([leaf for leaf in leaves if first_use.setdefault(id(leaf), t) == t])
    chosen = set(map(id, random))
    uses = Counter(name for leaves in new for name in {leaf.name() for leaf in leaves})
    writer = _Writer(chosen, {k: t + 1 for k, t in first_use.items()}, uses)
    written = []
    for t in tex.shown_stages(len(problems)):
        problem, decided = problems[t], [leaf for leaf in new[t] if isinstance(leaf, cp.Variable)]
        shown = problem.constraints[: tex.MOST_ROWS]
        rows = [
            (writer.constraint(own), tex.text(f"({own.label or place})"))
            for place, own in enumerate(shown, 1)
        ]
        rows += [(line, "") for line in tex.ranges(map(writer.range, decided))]
        size = sum(leaf.size for leaf in decided)
        written.append(
            tex.written_stage(
                t,
                len(problems),
                tex.families(leaf.name() for leaf in new[t] if id(leaf) in chosen),
                maximise,
                writer.goal(problem.objective, maximise),
                rows,
                tex.left_out(size, len(problem.constraints), len(shown)),
            )
        )
    return tuple(written)


class _Writer:
    def __init__(self, random: set[int], stages: dict[int, int], uses: Counter[str]) -> None:
        self._random, self._stages, self._uses = random, stages, uses

    def goal(self, objective: Any, maximise: bool) -> list[str]:
        return self._terms(objective.expr, 0, isinstance(objective, cp.Maximize) != maximise)

    def constraint(self, node: Any) -> str:
        kind, sides = type(node).__name__, [self._whole(side, 0, 44) for side in node.args]
        if kind == "Inequality":
            # cvxpy turns "at least" round, and a number reads better on the right.
            turned = not node.args[0].variables()
            return rf"{sides[1]} \ge {sides[0]}" if turned else r" \le ".join(sides)
        if kind == "Equality":
            return " = ".join(sides)
        if kind == "SOC":
            return rf"\lVert {sides[1]}\rVert _2 \le {sides[0]}"
        if kind == "FiniteSet":
            return r" \in ".join(sides)
        if kind in _RELATIONS:
            return f"{sides[0]} {_RELATIONS[kind]}"
        return rf"\left({', '.join(sides)}\right) \in {tex.text(kind)}"

    def range(self, variable: Any) -> tuple[str, str | None, str | None, bool]:
        lower, upper, integer = limits(variable)
        ends = [
            self._whole(given, 0)
            if isinstance(given, cp.Expression)
            else None
            if np.isinf(fixed).all()
            else _constant(fixed.flat[:1] if (fixed == fixed.flat[0]).all() else fixed)
            for fixed, given in zip((lower, upper), variable.bounds or (None, None), strict=True)
        ]
        cone = {"PSD": r" \succeq 0", "NSD": r" \preceq 0"}
        name = self._leaf(variable)
        if is_symmetric(variable):
            name += "".join(sign for key, sign in cone.items() if variable.attributes[key])
        return name, ends[0], ends[1], bool(integer.all())

    def _leaf(self, leaf: Any, index: str = "") -> str:
        name = leaf.name()
        stage = self._stages.get(id(leaf)) if self._uses[name] > 1 else None
        written = tex.symbol(name, stage)
        written = f"{{{written}}}_{{{index}}}" if index else written
        return tex.random(written) if id(leaf) in self._random else written

    def _whole(self, node: Any, depth: int, room: int = 40) -> str:
        return tex.summed(self._terms(node, depth), room)

    def _factor(self, node: Any, depth: int) -> str:
        """In brackets, unless it binds tightly."""
        terms = self._terms(node, depth)
        tight = len(terms) == 1 and not terms[0].startswith("-")
        return terms[0] if tight else rf"\left({tex.summed(terms, 40)}\right)"

    def _base(self, node: Any, depth: int) -> str:
        """What takes a subscript or a power."""
        if not node.args or type(node).__name__ == "index":
            return f"{{{self._factor(node, depth)}}}"
        return rf"\left({self._whole(node, depth)}\right)"

    def _terms(self, node: Any, depth: int, negated: bool = False) -> list[str]:
        kind = type(node).__name__
        if kind == "NegExpression":
            return self._terms(node.args[0], depth, not negated)
        if kind == "Promote":
            return self._terms(node.args[0], depth, negated)
        if kind == "AddExpression" and depth < _DEEPEST:
            parts = [part for part in node.args if not _is_zero(part)]
            many = len(parts) > _MOST_TERMS
            parts = [*parts[:_MOST_TERMS], parts[-1]] if many else parts
            return [term for part in parts for term in self._terms(part, depth + 1, negated)]
        term = self._term(node, kind.removesuffix("Approx"), depth + 1)
        if not negated or term == "0":
            return [term]
        return [term[1:] if term.startswith("-") else f"-{term}"]

    def _term(self, node: Any, kind: str, depth: int) -> str:
        if isinstance(node, cp.Constant):
            return _constant(node.value)
        if isinstance(node, cp.Variable | cp.Parameter):
            return self._leaf(node)
        if depth > _DEEPEST:
            return r"\cdots"
        if not isinstance(node, Atom):
            return rf"{tex.text(kind)}(\cdots)"
        return self._operator(node, kind, depth) or self._function(node, kind, depth)

    def _operator(self, node: Any, kind: str, depth: int) -> str:
        first, last = node.args[0], node.args[-1]
        if kind in ("multiply", "MulExpression"):
            return self._product(first, last, kind == "multiply", depth)
        if kind == "DivExpression":
            return rf"\frac{{{self._whole(first, depth)}}}{{{self._whole(last, depth)}}}"
        if kind in ("index", "special_index"):
            index = _index(node.get_data()[-1])
            if isinstance(first, cp.Variable | cp.Parameter):
                return self._leaf(first, index)
            return f"{self._base(first, depth)}_{{{index}}}"
        if kind == "transpose":
            return rf"{self._base(first, depth)}^\top"
        if kind == "Power":
            power = self._whole(node.p, depth) if isinstance(node.p, cp.Expression) else node.p
            return f"{self._base(first, depth)}^{{{power}}}"
        if getattr(node, "axis", None) is not None:
            return ""
        if kind == "Sum":
            return rf"{{\textstyle\sum}}\,{self._factor(first, depth)}"
        if kind == "Pnorm":
            return rf"\lVert {self._whole(first, depth)}\rVert _{{{node.p}}}"
        if kind == "quad_over_lin":
            square, over = (
                rf"\lVert {self._whole(first, depth)}\rVert ^2",
                self._whole(last, depth),
            )
            return square if over == "1" else rf"\frac{{{square}}}{{{over}}}"
        if kind == "QuadForm":
            vector = self._base(first, depth)
            return rf"{vector}^\top {self._factor(last, depth)}\,{vector}"
        return ""

    def _product(self, left: Any, right: Any, entrywise: bool, depth: int) -> str:
        terms = self._terms(left, depth)
        written = terms[0] if len(terms) == 1 else self._factor(left, depth)
        if any(side.size == 1 or type(side).__name__ == "Promote" for side in (left, right)):
            plain = written[-1].isdigit() and right.args == [] and not right.is_constant()
            return written + (r"\," if plain else r"\cdot ") + self._factor(right, depth)
        if not entrywise and left.ndim == 1:
            return rf"{self._base(left, depth)}^\top {self._base(right, depth)}"
        # The two kinds of product do not associate, so each side keeps its brackets.
        sign = r"\odot " if entrywise else r"\,"
        return f"{self._base(left, depth)}{sign}{self._base(right, depth)}"

    def _function(self, node: Any, kind: str, depth: int) -> str:
        many = len(node.args) > _MOST_LISTED
        arguments = [self._whole(own, depth, 32) for own in node.args[: 2 if many else None]]
        arguments += [r"\ldots"] * many
        if kind == "huber":
            arguments.append(self._whole(node.M, depth))
        if isinstance(count := getattr(node, "k", None), int | float) and count:
            arguments.append(tex.number(count))
        if (axis := getattr(node, "axis", None)) is not None:
            arguments.append(tex.text(f"axis {axis}"))
        name = tex.text(_NAMES.get(kind, kind.lower()))
        form = _FORMS.get(kind, "") * (axis is None) or rf"{name}\left(#\right)"
        return form.replace("#", r",\ ".join(arguments))


def _is_zero(node: Any) -> bool:
    return isinstance(node, cp.Constant) and node.is_zero()


def _constant(value: Any) -> str:
    if value.size <= 4096 and isinstance(value, np.ndarray) and np.isrealobj(value):
        numbers = value.astype(float).ravel()
        if len(numbers) and (numbers == numbers[0]).all() and (value.size == 1 or not numbers[0]):
            return tex.number(float(numbers[0]))
        if value.ndim == 1:
            few = [*numbers[:2], None, numbers[-1]] if len(numbers) > _MOST_LISTED else numbers
            listed = (r"\ldots" if own is None else tex.number(float(own)) for own in few)
            return f"({', '.join(listed)})"
    return r"\left[" + r"\times".join(f" {size} " for size in value.shape) + r"\text{ data}\right]"


def _index(key: Any) -> str:
    """As in Python, counting from 0."""
    if isinstance(key, tuple):
        return ",".join(map(_index, key))
    if isinstance(key, slice):
        ends = [key.start, key.stop, *[key.step] * (key.step is not None)]
        return "{:}".join("" if end is None else str(int(end)) for end in ends)
    if isinstance(key, int | np.integer):
        return str(int(key))
    few = isinstance(key, list | np.ndarray) and np.ndim(key) == 1 and len(key) <= _MOST_LISTED
    whole = few and np.asarray(key).dtype.kind in "iu"
    return f"[{','.join(map(str, key))}]" if whole else r"\ldots"
