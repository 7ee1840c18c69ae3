"""Finding the three SMPS files, on disk or among uploads, and reading them."""

from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

from ....core.errors import InputError, listing
from ...linear import LinearModel
from ..files import check_size, decoded, gunzipped, read_bytes, unzipped
from .assemble import assemble
from .core import read_core
from .periods import read_periods
from .stoch import read_stoch

_ROLES = {"core": (".cor", ".core", ".mps"), "time": (".tim", ".time"), "stoch": (".sto", ".stoch")}


def _bare(name: str) -> PurePosixPath:
    return PurePosixPath(name.lower().removesuffix(".gz"))


def role_of(name: str) -> str | None:
    """Which of the three files this is, by its ending. macOS's shadow copies are none of them."""
    path = _bare(name)
    roles = (role for role, endings in _ROLES.items() if path.suffix in endings)
    return None if path.name.startswith("._") else next(roles, None)


def read_path(path: Path) -> LinearModel:
    """Read a folder, any one of the three files, a `.smps` list or a zip."""
    ending = _bare(path.name).suffix
    if path.is_file() and ending == ".zip":
        return read_files({path.name: read_bytes(path)})
    if path.is_file() and ending == ".smps":
        names = _pick(path.name, _listed(path.name, read_bytes(path)))
        return _read(
            {role: (Path(n).name, read_bytes(path.parent / n)) for role, n in names.items()}
        )
    if not path.is_dir() and role_of(path.name) is None:
        raise InputError(
            f"{path.name} is no model: give a folder, a zip, a .smps list, a .cor, .tim or .sto "
            "file, or a .py file."
        )
    folder = path if path.is_dir() else path.parent
    try:
        present = sorted(file.name for file in folder.iterdir() if file.is_file())
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None
    lists = [name for name in present if _bare(name).suffix == ".smps"]
    if path.is_dir() and len(lists) == 1:
        return read_path(folder / lists[0])
    names = _pick(str(folder), present, None if path.is_dir() else path.name)
    return _read({role: (name, read_bytes(folder / name)) for role, name in names.items()})


def read_files(files: Mapping[str, bytes]) -> LinearModel:
    """Read from memory alone: a `.smps` list here can only choose among the files given."""
    contents: dict[str, bytes] = {}
    for name, content in files.items():
        check_size(name, len(content))
        contents |= unzipped(name, content) if name.lower().endswith(".zip") else {name: content}
    candidates = list(contents)
    lists = [name for name in contents if _bare(name).suffix == ".smps" and "/._" not in f"/{name}"]
    if len(lists) == 1:
        wanted = {_bare(name).name for name in _listed(lists[0], contents[lists[0]])}
        candidates = [name for name in contents if _bare(name).name in wanted]
    names = _pick(listing(files), candidates)
    return _read({role: (PurePosixPath(n).name, contents[n]) for role, n in names.items()})


def _listed(name: str, content: bytes) -> list[str]:
    lines = [line.strip() for line in decoded(name, gunzipped(name, content)).split("\n")]
    return [line.replace("\\", "/") for line in lines if line and line[0] not in "*#"]


def _pick(place: str, names: Iterable[str], anchor: str | None = None) -> dict[str, str]:
    """One file for each role. Among several, the one that is named like the anchor or the stoch file."""
    chosen, names = {}, list(names)
    stochs = [name for name in names if role_of(name) == "stoch"]
    anchor = anchor or (stochs[0] if len(stochs) == 1 else None)
    for role, endings in _ROLES.items():
        found = [name for name in names if role_of(name) == role]
        if anchor in found:
            found = [anchor]
        elif anchor and len(found) > 1:
            stem = _bare(anchor).stem
            same = [name for name in found if _bare(name).stem == stem]
            found = same or [name for name in found if stem.startswith(_bare(name).stem)] or found
        # Beside a .cor file, an .mps file is usually the deterministic equivalent.
        found = [name for name in found if _bare(name).suffix != ".mps"] or found
        if not found:
            raise InputError(f"There is no {role} file ({' or '.join(endings)}) in {place}.")
        if len(found) > 1:
            raise InputError(
                f"There are several {role} files in {place} ({listing(found, 6)}): name the one "
                "you want, or list all three in a .smps file."
            )
        chosen[role] = found[0]
    return chosen


def _read(files: Mapping[str, tuple[str, bytes]]) -> LinearModel:
    def text(role: str) -> tuple[str, str]:
        name, content = files[role]
        return name, decoded(name, gunzipped(name, content))

    core = read_core(*text("core"))
    periods = read_periods(*text("time"), core)
    stoch = read_stoch(*text("stoch"), core, periods)
    return assemble(_bare(files["stoch"][0]).stem, core, periods, stoch)
