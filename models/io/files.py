"""Users' files as bytes and text, within limits. Every reader starts here."""

import codecs
import gzip
import io
import os
import shutil
import uuid
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

from ...core.errors import InputError

MOST_BYTES = 64 * 2**20
MOST_UNPACKED = 256 * 2**20
_MOST_MEMBERS = 10_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Only names can hold such characters. Readers that know the names try each page in turn.
CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "mac_roman",
    "cp850",
    "cp932",
    "gbk",
)
_DAMAGED = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError)


def read_bytes(path: Path, *, limited: bool = True) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        if limited:
            check_size(path.name, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def write_text(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def replace_text(path: Path, text: str) -> None:
    """As `write_text`, but a crash or a full disk leaves the earlier file whole."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not a regular file.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("x", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def check_size(name: str, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{name} has {size / 2**20:,.0f} MB; the limit is {MOST_BYTES >> 20} MB.")


def _too_large(name: str) -> InputError:
    return InputError(f"{name} unpacks to more than the limit of {MOST_UNPACKED >> 20} MB.")


def gunzipped(name: str, content: bytes) -> bytes:
    """The content, unpacked if it is gzipped."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST_UNPACKED + 1)
    except _DAMAGED:
        raise InputError(f"{name} is a damaged gzip file.") from None
    if len(unpacked) > MOST_UNPACKED:
        raise _too_large(name)
    return unpacked


def unzipped(name: str, content: bytes) -> dict[str, bytes]:
    """A zip's files by their paths in it. Nothing is written to disk."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            # zipfile never returns more than the size that a member declares.
            if len(members) <= _MOST_MEMBERS and sum(m.file_size for m in members) <= MOST_UNPACKED:
                return {m.filename: archive.open(m).read(m.file_size) for m in members}
    except _DAMAGED:
        raise InputError(f"{name} is a damaged or encrypted zip file.") from None
    raise _too_large(name)


def decoded(name: str, content: bytes, code_page: str = CODE_PAGES[0]) -> str:
    """Text with plain line ends. `code_page` applies where the file is no form of Unicode."""
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), "utf-8")
    start = content[:4096]
    if encoding == "utf-8" and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[0::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode(code_page if encoding == "utf-8" else encoding, errors="replace")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file.")
    return (
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    )
