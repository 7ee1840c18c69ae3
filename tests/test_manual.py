"""The code in the manual and in the notebooks runs."""

import os
import re
import shlex
import shutil
from itertools import pairwise

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

from scenlab import studies
from scenlab.app.cli import main
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    """`python` and `console` blocks are run; `sh` blocks install or serve, and are not."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), namespace)
    for line in "".join(blocks(page, "console")).splitlines():
        program, *words = shlex.split(line, comments=True)
        assert program == "scenlab"
        main(words)
    for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


def test_each_notebook_has_formulas_and_a_worked_solution_for_each_exercise():
    assert len(NOTEBOOKS) == 7
    for path in NOTEBOOKS:
        cells = nbformat.read(path, 4).cells
        assert any("$$" in cell.source for cell in cells)
        assert f"(solutions/{path.name})" in cells[-1].source
        worked = nbformat.read(path.parent / "solutions" / path.name, 4).cells
        answers = [
            (cell.source[3], "assert " in code.source)
            for cell, code in pairwise(worked)
            if cell.source.startswith("## ")
        ]
        assert answers == [(k, True) for k in re.findall(r"^(\d)\. ", cells[-1].source, re.M)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_worked_solutions_hold(path):
    namespace = {"__name__": "__main__"}
    with studies.parallel(workers=1):
        for cell in nbformat.read(path.parent / "solutions" / path.name, 4).cells:
            if cell.cell_type == "code":
                assert not cell.outputs
                exec(compile(cell.source, f"{path.name} {cell.id}", "exec"), namespace)


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One for all notebooks, and on one core like the other tests, so the imports are paid once."""
    manager = AsyncKernelManager()
    one_core = dict.fromkeys(["LOKY_MAX_CPU_COUNT", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    run_sync(manager.start_kernel)(cwd=tmp_path_factory.mktemp("kernel"), env=os.environ | one_core)
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_clean_runs_and_ends_with_exercises(path, kernel):
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    assert notebook.cells[-1].source.startswith("## Exercises")
    # It must stand alone: it calls `setup` itself, and gets no names from the one before.
    assert "\nsetup()" in notebook.cells[1].source
    notebook.cells[1].source = f"%reset -f\n{notebook.cells[1].source}"
    client = NotebookClient(notebook, kernel, timeout=300)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    shown = " ".join(
        str(output.get("data", ""))
        for cell in notebook.cells[2:]
        for output in cell.get("outputs", ())
    )
    assert "GlyphRenderer" in shown


def test_each_benchmark_has_one_place_in_the_manual_and_one_table_in_it():
    runner = (ROOT / "benchmarks" / "run.py").read_text(encoding="utf-8")
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    places = re.findall(r"<!-- (\w+) -->\n(.*?)<!-- end -->", manual, re.S)
    assert sorted(name for name, _ in places) == sorted(re.findall(r'^    "(\w+)": ', runner, re.M))
    assert all(table.count("\n|---|") == 1 for _, table in places)
