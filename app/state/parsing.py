"""Numbers and options as people type them, in the sidebar and on the command line."""

import json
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
