"""Make a fresh environment with the newest Python on hand, and the newest of every dependency.

    python .ci/newest.py FOLDER [PYTHON]

On hand are the Pythons on PATH and, with micromamba, those of conda-forge. For some months after a
release, the solvers have no wheels for it. The release before it is then used instead.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
_NO_WHEELS = ("No matching distribution", "ResolutionImpossible")


def minor_version(python: str | Path) -> int | None:
    """None if it does not run, like pyenv's stand-in for a version that is not selected."""
    code = "import sys; print(sys.version_info.minor)"
    asked = subprocess.run([python, "-c", code], capture_output=True, text=True)
    return None if asked.returncode else int(asked.stdout)


def on_path() -> list[Path]:
    named = [path for folder in os.get_exec_path() for path in Path(folder).glob("python3.*")]
    pythons = [path for path in named if re.fullmatch(r"python3\.\d+", path.name)]
    return [Path(sys.executable), *pythons]


def from_conda_forge(folder: Path, package: str) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    create = ["micromamba", "create", "--yes", "--quiet", "--prefix", folder]
    subprocess.run([*create, "--override-channels", "-c", "conda-forge", package], check=True)
    return folder / "bin" / "python"


def install(python: Path, folder: Path) -> bool:
    """Whether Scenlab's dependencies have wheels for this Python. Any other failure is fatal."""
    subprocess.run([python, "-m", "venv", "--clear", folder], check=True)
    pip = [folder / "bin" / "python", "-m", "pip", "install", "--quiet", "--no-compile"]
    # First as a user installs it, so that the tests' tools do not choose the versions.
    plain = subprocess.run(
        [*pip, "--only-binary", ":all:", "--editable", ROOT], stderr=subprocess.PIPE, text=True
    )
    if plain.returncode:
        if not any(words in plain.stderr for words in _NO_WHEELS):
            raise SystemExit(plain.stderr)
        errors = [line for line in plain.stderr.splitlines() if line.startswith("ERROR")]
        print(f"Python 3.{minor_version(python)} lacks wheels:", *errors[-1:], flush=True)
        return False
    subprocess.run([*pip, "--editable", f"{ROOT}[dev]"], check=True)
    return True


def install_newest(folder: Path) -> bool:
    pythons = {minor: python for python in on_path() if (minor := minor_version(python))}
    fetched = folder.with_name(f"{folder.name}-python")
    if has_micromamba := bool(shutil.which("micromamba")):
        python = from_conda_forge(fetched, "python")
        pythons.setdefault(minor_version(python) or 0, python)
    newest = max(pythons)
    if install(pythons.pop(newest), folder):
        return True
    if has_micromamba and newest - 1 not in pythons:
        pythons[newest - 1] = from_conda_forge(fetched, f"python=3.{newest - 1}")
    return bool(pythons) and install(pythons[max(pythons)], folder)


def report(folder: Path) -> None:
    code = (
        "import platform; from importlib.metadata import version; "
        "names = 'panel bokeh cvxpy numpy scipy pandas'.split(); "
        "print('Python', platform.python_version(), *(f'{n}=={version(n)}' for n in names))"
    )
    subprocess.run([folder / "bin" / "python", "-c", code], check=True)


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    if not (install(Path(sys.argv[2]), target) if sys.argv[2:] else install_newest(target)):
        raise SystemExit("Scenlab cannot be installed from wheels. Set NEWEST_PYTHON to another.")
    report(target)
