"""A study as a JSON file: its settings, any uploaded files, and the numbers it gave."""

import base64
import binascii
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...core.errors import InputError
from ...core.results import Result
from ...core.tables.offers import Offers, offers
from ...core.tables.reader import read
from ...models.base import Model, request_for
from ...models.io.files import decoded
from ...models.io.smps.reader import read_files
from ...models.io.tables.observations import file_sheet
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


def with_data_file(
    own: Belongings,
    settings: Settings,
    name: str,
    content: bytes,
    columns: Mapping[str, str | None] | None = None,
) -> Belongings:
    model, chosen = chosen_model(settings, own.without_data()), dict(columns or {})
    decimal = None if settings.decimal == "auto" else settings.decimal
    request = request_for(model, chosen, decimal=decimal)
    sheet = file_sheet(name, content, request)
    own = replace(
        own,
        data=read(sheet, request),
        data_file=(name, content),
        data_columns=chosen,
        data_offers=offers(sheet, request),
    )
    chosen_model(settings, own)
    return own


def offers_in(model: Model, name: str, content: bytes) -> Offers:
    """Nothing, for a file that holds no table."""
    request = request_for(model)
    try:
        return offers(file_sheet(name, content, request), request)
    except InputError:
        return Offers()


def dumps(settings: Settings, own: Belongings, result: Result | None) -> str:
    def packed(files: dict[str, bytes]) -> dict[str, str]:
        return {name: base64.b64encode(content).decode() for name, content in files.items()}

    study = {
        "format": FORMAT,
        "version": VERSION,
        "settings": encode(settings),
        "model_files": packed(own.model_files),
        "data_files": packed(dict([own.data_file] if own.data_file else [])),
        "data_columns": {name: heading or "" for name, heading in own.data_columns.items()},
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
    own = with_model_files(_unpacked(name, model_files)) if model_files else own.without_data()
    columns = _texts(name, study, "data_columns") if "data_columns" in study else {}
    chosen = {variable: heading or None for variable, heading in columns.items()}
    for file, data in _unpacked(name, data_files).items():
        own = with_data_file(own, Settings(**values), file, data, chosen)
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
