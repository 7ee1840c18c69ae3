import ast
import graphlib
import importlib
import re
import subprocess
import sys

import pytest

from support import ROOT

PUBLIC = ["studies", "solvers", "models", "sampling"]
# Imports go down this list only. A module is in the room with the longest name that it starts with.
ROOMS = """
    app app.cli app.ui app.lessons app.views app.state app.plots
    studies.__init__ studies.papers studies.reports studies studies.stopping studies.sensitivity
    studies.execution
    solvers solvers.backends solvers.multistage solvers.lshaped solvers.conic solvers.batch
    solvers.forms solvers.execution solvers.names solvers.risk solvers.result solvers.tolerances
    models.__init__ models.loading models.builtin models.fitting models.io models.cvx models
    sampling.__init__ sampling.api sampling.registry sampling.auto sampling.importance sampling.strata
    sampling.variance sampling.tails sampling.pointsets sampling sampling.distributions
    core
""".split()  # noqa: SIM905
SOURCE = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
    for package in ("app", "core", *PUBLIC)
    for path in (ROOT / package).rglob("*.py")
}


def imported_by(module):
    """Imports inside functions count too."""
    for node in ast.walk(ast.parse(SOURCE[module])):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = module.split(".")[: -node.level] + (
                node.module.split(".") if node.module else []
            )
            for name in (alias.name for alias in node.names):
                tried = ([*base, name], [*base, name, "__init__"], base, [*base, "__init__"])
                yield next(found for parts in tried if (found := ".".join(parts)) in SOURCE)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("scenlab"):
            assert module == "app.main", f"{module} must import relatively"


def floor(module):
    return ROOMS.index(max((r for r in ROOMS if f"{module}.".startswith(f"{r}.")), key=len))


def test_imports_only_go_down():
    upward = [(m, other) for m in SOURCE for other in imported_by(m) if floor(other) < floor(m)]
    assert upward == []


def test_no_imports_form_a_cycle():
    graph = {module: set(imported_by(module)) for module in SOURCE}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(SOURCE)


def test_only_the_backends_name_a_models_class():
    naming = [
        module
        for module, text in SOURCE.items()
        if not module.startswith("models.") and re.search(r"\b(Linear|Convex|Rule)Model\b", text)
    ]
    assert len(naming) <= 3
    assert all(module.startswith("solvers.backends.") for module in naming)


def test_no_module_has_the_name_of_a_public_function():
    packages = [importlib.import_module(f"scenlab.{name}") for name in PUBLIC]
    public = {name for package in packages for name in package.__all__}
    assert not public & {part for module in SOURCE for part in module.split(".")}


@pytest.mark.parametrize("layer", PUBLIC)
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
