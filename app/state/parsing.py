"""Numbers and options as people type them, in the sidebar and on the command line."""

import json
import re
from collections.abc import Iterable
from typing import Any

from ...core.errors import InputError


def numbers(name: str, text: str) -> list[float]:
    items = text.strip().strip("[]()").replace(";", ",").replace("−", "-").replace(",", " ").split()
    try:
        return [float(item) for item in items]
    except ValueError:
        raise InputError(
            f"{name} must be numbers separated by commas, not '{text[:60]}'."
        ) from None


def named_groups(text: str) -> dict[str, list[str]]:
    """From "supply: a1, a2; demand: d1, d2", where = may stand for the colon."""
    groups: dict[str, list[str]] = {}
    for item in filter(str.strip, text.split(";")):
        name, *rest = (part.strip() for part in re.split("[:=]", item, maxsplit=1))
        if not (name and rest):
            raise InputError(f"Write a group as 'name: a, b', not '{item.strip()[:60]}'.")
        if name in groups:
            raise InputError(f"Two groups are called {name[:60]}.")
        # The comma of x[0,1] separates nothing.
        members = re.findall(r"(?:\[[^\[\]]*\]|[^,])+", rest[0])
        groups[name] = [member.strip() for member in members if member.strip()]
    return groups


def option_value(text: str) -> Any:
    """A number, a truth value or a list where the text is one, and otherwise the text."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        if "," in text and "(" not in text and not text.startswith("["):
            return [option_value(item.strip()) for item in text.split(",")]
        return text


def chosen_columns(pairs: Iterable[str]) -> dict[str, str | None]:
    """From texts such as wind=wind_MW. With no heading, the variable keeps its distribution."""
    found = {}
    for pair in pairs:
        name, sign, heading = pair.partition("=")
        if not sign:
            raise InputError(f"Write a column as variable=heading, not '{pair[:40]}'.")
        found[name.strip()] = heading.strip() or None
    return found
