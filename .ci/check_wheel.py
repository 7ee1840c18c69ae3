"""Install a built wheel into a clean environment, and see it serve the dashboard from elsewhere.

With an argument, that is installed instead: `git+file:///path/to/clone`, for example.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import urllib.request
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def built_wheel(folder: Path) -> str:
    # From a copy, so that no stale build folder can supply a file that the packaging forgot.
    leftovers = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, folder / "source", ignore=leftovers)
    command = [sys.executable, "-m", "build", "--wheel", "--outdir", folder, source]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return str(next(folder.glob("*.whl")))


def check(folder: Path, package: str) -> None:
    venv.create(folder / "env", with_pip=True)
    tools = folder / "env" / "bin"
    install = [tools / "pip", "install", "--quiet", "--no-compile", "-c", ROOT / "constraints.txt"]
    subprocess.run([*install, package], check=True)
    # A student's own files of these names must shadow nothing.
    for name in ("models", "sampling", "app"):
        (folder / f"{name}.py").write_text("raise SystemExit('shadowed')\n")
    solved = subprocess.check_output([tools / "scenlab", "solve", "apl1p"], cwd=folder, text=True)
    assert "24,642.32" in solved, solved
    command = [tools / "scenlab", "--no-browser", "--port", "0"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = re.search(r"http://\S+", server.stdout.readline())[0]
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(address, timeout=120) as page:
                assert "<title>Scenlab</title>" in page.read().decode()
        finally:
            server.terminate()
    print("The installed package solves a model and serves the dashboard.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(Path(scratch), sys.argv[1] if sys.argv[1:] else built_wheel(Path(scratch)))
