"""A study as a JSON file: its settings, any uploaded files, and the numbers it gave."""

import base64
import binascii
import json
from dataclasses import replace
from typing import Any

from ...core.errors import InputError
from ...core.results import Result
from ...models.io.files import decoded
from ...models.io.smps.reader import read_files
from ...models.io.tables.observations import read_observations
from ...solvers.backends import backend_for
from .choices import Belongings, chosen_model
from .settings import Settings, decode, encode

FORMAT, VERSION = "scenlab-study", 1


def with_model_files(files: dict[str, bytes]) -> Belongings:
    if any(name.lower().endswith(".py") for name in files):
        raise InputError(
            "The page never runs uploaded code: start it with `scenlab serve my_model.py` instead."
        )
    model = read_files(files)
    # Every page asks this first, and here the answer is found off the event loop.
    _ = backend_for(model).expensive
    return Belongings(model=model, model_files=files)


def with_data_file(own: Belongings, settings: Settings, name: str, content: bytes) -> Belongings:
    names = chosen_model(settings, replace(own, data=None)).names
    data = read_observations(
        name, content, names, None if settings.decimal == "auto" else settings.decimal
    )
    own = replace(own, data=data, data_file=(name, content))
    chosen_model(settings, own)
    return own


def dumps(settings: Settings, own: Belongings, result: Result | None) -> str:
    def packed(files: dict[str, bytes]) -> dict[str, str]:
        return {name: base64.b64encode(content).decode() for name, content in files.items()}

    study = {
        "format": FORMAT,
        "version": VERSION,
        "settings": encode(settings),
        "model_files": packed(own.model_files),
        "data_files": packed(dict([own.data_file] if own.data_file else [])),
        "summary": result and result.summary(),
        "result": result and result.to_dict(),
    }
    return json.dumps(study, indent=1, ensure_ascii=False, allow_nan=False)


def loads(
    name: str, content: bytes, own: Belongings
) -> tuple[dict[str, Any], Belongings, list[str]]:
    """The settings, the belongings and any notes. The numbers are computed again from those."""
    try:
        study = json.loads(decoded(name, content))
    except (ValueError, RecursionError):
        raise InputError(
            f"{name} is not a saved study, or it is damaged: it is not valid JSON."
        ) from None
    if (
        not isinstance(study, dict)
        or study.get("format") != FORMAT
        or type(study.get("version")) is not int
    ):
        raise InputError(f"{name} is not a study saved by Scenlab.")
    if study["version"] > VERSION:
        raise InputError(
            f"{name} has format version {study['version']}, and this Scenlab reads up to "
            f"{VERSION}: upgrade Scenlab."
        )
    query, model_files, data_files = (
        _texts(name, study, key) for key in ("settings", "model_files", "data_files")
    )
    values, notes = decode(query)
    own = (
        with_model_files(_unpacked(name, model_files))
        if model_files
        else replace(own, data=None, data_file=None)
    )
    for file, data in _unpacked(name, data_files).items():
        own = with_data_file(own, Settings(**values), file, data)
    chosen_model(Settings(**values), own)
    return values, own, notes


def _texts(name: str, study: dict[str, Any], key: str) -> dict[str, str]:
    found = study.get(key)
    if not isinstance(found, dict) or not all(isinstance(value, str) for value in found.values()):
        raise InputError(f"{name} is damaged: its {key} are missing or unreadable.")
    return found


def _unpacked(name: str, files: dict[str, str]) -> dict[str, bytes]:
    try:
        return {file: base64.b64decode(text, validate=True) for file, text in files.items()}
    except (binascii.Error, ValueError):
        raise InputError(f"{name} is damaged: a file inside it cannot be decoded.") from None
