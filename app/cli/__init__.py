"""The `scenlab` command. It imports nothing heavy, so that `--help` is instant."""

import io
import os
import sys
from collections.abc import Callable
from typing import Any

import click

from ...core.console import SPELLED

_SHARED = {
    "model": click.argument("model", required=False),
    "sampler": click.option(
        "--sampler", metavar="NAME", help="The sampler; `scenlab models` lists them."
    ),
    "n": click.option("-n", type=int, help="The sample size, or the budget of evaluations."),
    "seed": click.option(
        "--seed",
        type=int,
        default=1,
        show_default=True,
        help="The same seed gives the same result.",
    ),
    "at": click.option("--at", metavar="X1,X2", help="The decision; by default the optimum."),
    "settings": click.option(
        "--set",
        "settings",
        metavar="OPTION=VALUE",
        multiple=True,
        help="An option of the model or the sampler, or a variable's distribution. Repeatable.",
    ),
    "data": click.option(
        "--data", metavar="FILE", help="Observations (CSV, TSV or xlsx) to use as the distribution."
    ),
    "columns": click.option(
        "--column",
        "columns",
        metavar="NAME=HEADING",
        multiple=True,
        help="The data's column for a variable, or FIRST..LAST for several. Repeatable.",
    ),
    "workers": click.option(
        "--workers", type=int, help="Processes for replications; by default all cores."
    ),
    "scheduler": click.option(
        "--scheduler", metavar="ADDRESS", help="Run replications on this Dask cluster."
    ),
    "as_json": click.option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
}

_RISK = click.option(
    "--risk", type=float, default=0.0, help="The weight of CVaR in the objective, from 0 to 1."
)
_LEVEL = click.option(
    "--level", type=float, default=0.95, show_default=True, help="The level of CVaR."
)
_GAPS = click.option(
    "--gaps/--no-gaps", default=True, help="Judge each sampler's decisions by their true gap."
)


def _shared(*left_out: str) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        for name, option in reversed(_SHARED.items()):
            function = function if name in left_out else option(function)
        return function

    return decorate


def _run(name: str, arguments: dict[str, Any]) -> None:
    from . import commands

    shared = {key: value for key in _SHARED if (value := arguments.pop(key, None)) is not None}
    commands.run(getattr(commands, name), commands.Request(**shared), **arguments)


def _restart_on_the_system_allocator() -> None:
    """For a shared server. Python's own allocator is a fifth quicker at building pages, but after a
    class has left, a few hundred small objects keep it from returning 100 MB."""
    is_the_command = os.path.basename(sys.argv[0]) == "scenlab"
    if sys.platform == "linux" and is_the_command and "PYTHONMALLOC" not in os.environ:
        chosen = {"PYTHONMALLOC": "malloc", "MALLOC_ARENA_MAX": "2"}
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], chosen | dict(os.environ))


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="scenlab")
def scenlab() -> None:
    """See what sampling costs you in optimisation under uncertainty.

    With no command, it serves the dashboard. MODEL is a built-in name (newsvendor by default), SMPS
    files or their folder, or a Python file that defines `model`.
    """


@scenlab.command()
@_shared("as_json")
@click.option(
    "--port", type=click.IntRange(0, 65535), help="By default 5006, or a free one if that is busy."
)
@click.option(
    "--address", default="127.0.0.1", show_default=True, help="The interface to listen on."
)
@click.option(
    "--allow-origin",
    "origins",
    metavar="HOST:PORT",
    multiple=True,
    help="Another name that visitors reach it by.",
)
@click.option(
    "--basic-auth",
    "password_file",
    type=click.Path(exists=True, dir_okay=False),
    help="A JSON file of user names and passwords.",
)
@click.option("--browser/--no-browser", default=True, help="Open a browser tab.")
@click.option("--watch", is_flag=True, help="Reload the model whenever its files are saved.")
def serve(**arguments: Any) -> None:
    """Serve the dashboard."""
    if arguments["origins"] or arguments["address"] not in ("127.0.0.1", "localhost", "::1"):
        _restart_on_the_system_allocator()
    _run("serve", arguments)


@scenlab.command()
@_SHARED["as_json"]
def models(**arguments: Any) -> None:
    """List the built-in models and the samplers."""
    _run("list_models", arguments)


@scenlab.command()
@_shared()
@click.option(
    "-d", "--dimension", type=int, help="Points in a cube of this dimension, with no model."
)
@click.option("--unit", is_flag=True, help="The model's points in the cube, not its scenarios.")
def points(**arguments: Any) -> None:
    """Print scenarios and their weights as CSV."""
    _run("points", arguments)


@scenlab.command()
@_shared("at")
@click.option(
    "--method", default="auto", show_default=True, help="auto, extensive, lshaped or sddp."
)
@click.option("--solver", help="The cvxpy solver of the extensive form.")
@_RISK
@_LEVEL
@click.option(
    "--time-limit", type=float, metavar="SECONDS", help="Then give the best so far, and a bound."
)
@click.option(
    "--tolerance", type=float, help="Stop once the bound is within this share of the objective."
)
@click.option(
    "--write-smps", metavar="STEM", help="Write the sampled problem as STEM.cor, .tim and .sto."
)
@click.option("--write-scenarios", metavar="FILE", help="Write its scenarios and weights as CSV.")
@click.option(
    "--write-decisions", metavar="FILE", help="Write what is decided in each scenario as CSV."
)
@click.option("--policy", metavar="FILE", help="Train on from this saved policy, by SDDP.")
@click.option("--save-policy", metavar="FILE", help="Write the policy as JSON.")
def solve(**arguments: Any) -> None:
    """Solve on every scenario, or on a sample if one is asked for or the model is continuous."""
    _run("solve", arguments)


@scenlab.command()
@_shared()
@_RISK
@_LEVEL
def estimate(**arguments: Any) -> None:
    """Estimate the mean or CVaR of a decision's recourse cost, with a 95% interval."""
    _run("estimate", arguments)


@scenlab.command()
@_shared("sampler")
@click.option(
    "--exact/--sampled", default=None, help="Enumerate or sample; by default whichever is cheaper."
)
@click.option(
    "--rank",
    metavar="METHOD",
    help="Find the important set: heuristic-1, heuristic-2, pca or anova.",
)
@click.option(
    "--group",
    "groups",
    metavar="NAME=A,B",
    multiple=True,
    help="Count these variables as one input. Repeatable.",
)
@click.option("--regression", is_flag=True, help="Regress over all padding schemes.")
def anova(**arguments: Any) -> None:
    """Show which random variables matter."""
    _run("anova", arguments)


@scenlab.command()
@_shared("at")
@click.option(
    "--gap", type=float, default=0.01, show_default=True, help="The relative gap to reach."
)
@click.option(
    "--absolute", type=float, default=0.0, help="A gap in cost units that is also enough."
)
@click.option(
    "--procedure", default="multiple", show_default=True, help="multiple, averaged or single."
)
@click.option(
    "--replications", type=int, default=10, show_default=True, help="For the multiple procedure."
)
def certify(**arguments: Any) -> None:
    """Find a solution with a 95% bound on its optimality gap."""
    _run("certify", arguments)


@scenlab.command()
@_shared()
@click.option(
    "--replications", type=int, default=12, show_default=True, help="Runs of each sampler."
)
@_RISK
@_LEVEL
@_GAPS
def compare(**arguments: Any) -> None:
    """Race the samplers, or those in --sampler A,B, and recommend one."""
    _run("compare", arguments)


@scenlab.command()
@_shared("at")
@click.option(
    "--replications", type=int, default=10, show_default=True, help="Samples of each size."
)
@_RISK
@_LEVEL
@_GAPS
def convergence(**arguments: Any) -> None:
    """Solve on samples of growing size, from mc, lhs and sobol or those in --sampler A,B."""
    _run("convergence", arguments)


@scenlab.command()
@click.argument("name", required=False)
@_shared("model", "sampler", "n", "at", "settings", "data", "columns")
@click.option("--quick", is_flag=True, help="Far fewer replications.")
@click.option("--plots", metavar="FOLDER", help="Write each paper's plots there, as an HTML file.")
def reproduce(**arguments: Any) -> None:
    """Rerun the papers: drew, talk, leovey, ustun-4, ustun-5, rush, or all."""
    _run("reproduce", arguments)


def main(arguments: list[str] | None = None) -> None:
    words = sys.argv[1:] if arguments is None else arguments
    if not words or (words[0].startswith("-") and words[0] not in ("-h", "--help", "--version")):
        words = ["serve", *words]
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELLED)
    try:
        scenlab.main(words, "scenlab", standalone_mode=False)
    except click.ClickException as error:
        click.echo(f"Error: {error.format_message()}", err=True)
        sys.exit(2)
    except click.Abort:
        sys.exit(130)
