"""A policy's file: versioned JSON with a checksum, around what `transfer.exported` gives."""

import hashlib
import json
from pathlib import Path

from ...core.errors import InputError
from ...models.io.files import decoded, read_bytes, replace_text
from .transfer import Document

FORMAT, VERSION = "scenlab policy", 1


def write_policy(path: Path, document: Document) -> None:
    whole = {"format": FORMAT, "version": VERSION, "checksum": _checksum(document), **document}
    # A line for each part, so that the start of the file can be read.
    lines = [f" {json.dumps(key)}: {json.dumps(part)}" for key, part in whole.items()]
    replace_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_policy(path: Path) -> Document:
    # Whatever was saved must load, so the limit on users' files does not apply.
    text = decoded(path.name, read_bytes(path, limited=False))
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path.name} is damaged or is no saved policy, as it is not complete JSON: {error}."
        ) from None
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise InputError(f'{path.name} is no saved policy: it lacks "format": "{FORMAT}".')
    version = document.pop("version", None)
    if isinstance(version, int | float) and version > VERSION:
        raise InputError(
            f"{path.name} has version {version} of the policy format, and this Scenlab reads up to "
            f"version {VERSION}: upgrade it."
        )
    if version != VERSION:
        raise InputError(f"{path.name} is damaged: its version is {version!r}.")
    if document.pop("checksum", None) != _checksum(document):
        raise InputError(
            f"{path.name} is damaged: its content does not match its checksum, so it has changed "
            "since it was saved."
        )
    return document


def _checksum(document: Document) -> str:
    """Of the values, so that a tool may change the layout, the order of keys or how 1.0 is written."""

    def number(text: str) -> float:
        return float(text) + 0.0

    plain = json.loads(json.dumps(document), parse_int=number, parse_float=number)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()
