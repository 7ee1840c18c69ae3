import ast
import importlib
import subprocess
import sys

import pytest

from support import ROOT

LAYERS = ["app", "studies", "solvers", "models", "sampling"]


def packages_imported_by(path):
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.split(".")[0]] if node.module else (a.name for a in node.names)
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("scenlab"):
            assert path.name == "main.py", f"{path} must import relatively"


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_only_go_down(layer):
    imported = {
        name for path in (ROOT / layer).rglob("*.py") for name in packages_imported_by(path)
    }
    assert imported - {layer} == set(LAYERS[LAYERS.index(layer) + 1 :])


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_every_public_name_exists_and_is_in_the_manual(layer):
    package = importlib.import_module(f"scenlab.{layer}")
    manual = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in package.__all__:
        assert hasattr(package, name)
        assert f"`{name}" in manual


def modules_after(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_help_imports_nothing_heavy():
    loaded = modules_after("from scenlab.app.cli import main; main(['--help'])")
    assert "click" in loaded
    assert not loaded & {"panel", "cvxpy", "numpy"}


def test_the_library_imports_neither_the_dashboard_nor_cvxpy():
    loaded = modules_after("from scenlab import studies")
    assert "scenlab.solvers" in loaded
    assert not loaded & {"panel", "cvxpy", "sklearn"}
