"""What each command does. `cli` declares them, and imports this only once one is run."""

import glob
import json
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from tqdm import tqdm

from ... import models, sampling, solvers, studies
from ...core.console import printable
from ...core.errors import InputError, ScenlabWarning, one_of, warn
from ...core.results import Result, plain
from ...models.foresight import without_foresight
from ...models.io.export import csv_text, scenario_table
from ...models.io.files import write_text
from ...models.loading import edited
from ...sampling.base import Sampler
from ...sampling.registry import option_names
from ...solvers.backends import backend_for
from ...solvers.backends.base import METHODS
from ...solvers.risk import RiskMeasure
from ...studies.papers import PAPERS
from ...studies.reports.point_sets import shown_sample
from ..state.parsing import chosen_columns, named_groups, numbers, option_value
from .decisions import decision_table

_LOAD_OPTIONS = ("fit", "states", "decimal", "correlation", "factor")
_QUIET_SECONDS = 1.0
_SAMPLED_UNASKED = (
    "The scenarios cannot be listed, so 1,024 Sobol scenarios were sampled: -n and --sampler "
    "change that."
)


@dataclass
class Request:
    """The options that the commands share."""

    model: str = "newsvendor"
    sampler: str | None = None
    n: int | None = None
    seed: int = 1
    at: str | None = None
    settings: tuple[str, ...] = ()
    data: str | None = None
    columns: tuple[str, ...] = ()
    workers: int | None = None
    scheduler: str | None = None
    as_json: bool = False
    #: The warnings and notes that are on the terminal already.
    said: set[str] = field(default_factory=set, init=False)

    def is_news(self, note: str) -> bool:
        """The model, the solver and the result may each carry the same note, and once is enough."""
        new = note not in self.said
        self.said.add(note)
        return new

    @property
    def given(self) -> dict[str, Any]:
        """n only if it was asked for, so that each function's own default holds."""
        return {"seed": self.seed} | ({} if self.n is None else {"n": self.n})

    @property
    def x(self) -> list[float] | None:
        return None if self.at is None else numbers("--at", self.at)

    def resolve(self, default_sampler: str | None = None) -> tuple[models.Model, list[Sampler]]:
        """Each `--set` goes to whatever has that name: the model, a variable, or a sampler."""
        self.said.clear()  # A watched model is loaded again, and its notes with it.
        pairs = [setting.partition("=") for setting in self.settings]
        if bad := next((key for key, sign, _ in pairs if not sign), None):
            raise InputError(f"--set takes option=value, not '{bad}'.")
        texts = {key.strip(): text.strip() for key, _, text in pairs}
        names = [
            name.strip()
            for name in (self.sampler or default_sampler or "").split(",")
            if name.strip()
        ]
        accepted = {name: option_names(name) for name in names}
        own = [*getattr(models.BUILT_IN.get(self.model), "options", ()), *_LOAD_OPTIONS]

        def picked(keys: Any) -> dict[str, Any]:
            return {key: option_value(text) for key, text in texts.items() if key in keys}

        model = models.load(self.model, **picked(set(own) - set(_LOAD_OPTIONS)))
        # A vector's own name stands for all its entries.
        variables = dict.fromkeys([*(name.partition("[")[0] for name in model.names), *model.names])
        for key in texts:
            one_of(
                "option",
                key,
                [*own, *(option for valid in accepted.values() for option in valid), *variables],
            )
        replacements = {
            key: text for key, text in texts.items() if key in variables and key not in own
        }
        changed = edited(
            model,
            data=self.data,
            columns=chosen_columns(self.columns),
            replace=replacements,
            **picked(_LOAD_OPTIONS),
        )
        warn(changed.notes[len(without_foresight(model.notes)) :])
        return changed, [
            sampling.sampler(name, **picked(valid)) for name, valid in accepted.items()
        ]

    def asked_for(self, sampler: Sampler | None) -> dict[str, Any]:
        """The sampler only if it was named or given options, so that a small support is listed."""
        named = self.sampler or sampler not in (None, sampling.sampler("sobol"))
        return {"sampler": sampler} if named else {}

    def resolve_one(
        self, default_sampler: str | None = "sobol"
    ) -> tuple[models.Model, Sampler | None]:
        model, samplers = self.resolve(default_sampler)
        if len(samplers) > 1:
            raise InputError("This command takes one sampler; compare takes several.")
        return model, next(iter(samplers), None)


def run(command: Callable[..., None], request: Request, **extra: Any) -> None:
    """Results go to standard output; progress, warnings and a mistake's one sentence to standard error."""
    try:
        with _terminal(request), studies.parallel(request.workers, request.scheduler):
            command(request, **extra)
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except MemoryError:
        click.echo("Error: This does not fit in memory: lower n.", err=True)
        sys.exit(2)


@contextmanager
def _terminal(request: Request) -> Iterator[None]:
    bar = tqdm(
        total=100,
        leave=False,
        disable=None,
        delay=_QUIET_SECONDS,
        bar_format="{desc} {bar} {elapsed}",
    )
    latest: list[Any] = [None]

    def progressed(progress: studies.Progress) -> None:
        latest[0] = progress.partial or latest[0]
        bar.set_description_str(progress.text, refresh=False)
        if not bar.disable:
            bar.update(round(100 * progress.fraction) - bar.n)
        elif time.monotonic() > due[0]:  # A log file gets a line now and then instead of a bar.
            click.echo(f"{progress.text} ({progress.fraction:.0%})", err=True)
            due[0] = time.monotonic() + 10

    def warned(message: Warning | str, *_: Any, **__: Any) -> None:
        if request.is_news(str(message)):
            bar.write(f"Warning: {message}", sys.stderr)

    due = [time.monotonic() + 10]
    # Work that can be cancelled keeps long solver calls in a process that Ctrl+C can end.
    with bar, warnings.catch_warnings(), studies.watch(progressed, lambda: False):
        warnings.simplefilter("always", ScenlabWarning)
        warnings.showwarning = warned
        try:
            yield
        except KeyboardInterrupt:
            if latest[0] is not None:
                click.echo("Interrupted; this is the result so far.", err=True)
                _print(latest[0], request)
            sys.exit(130)


def _print(result: Result, request: Request) -> None:
    if request.as_json:
        click.echo(json.dumps(result.to_dict(), allow_nan=False))
    else:
        click.echo(result.text())
    for note in filter(request.is_news, getattr(result, "notes", ())):
        click.echo(f"Note: {note}", err=True)


def list_models(request: Request) -> None:
    rows = []
    for name, built_in in models.BUILT_IN.items():
        model = models.load(name)
        options = {
            key: f"{allowed[0]}…{allowed[-1]}" if isinstance(allowed, range) else "|".join(allowed)
            for key, allowed in built_in.options.items()
        }
        rows.append(
            {
                "name": name,
                "summary": built_in.summary,
                "decisions": model.decision_names,
                "variables": model.names,
                "options": options,
                "optimum": model.truth and model.truth.objective,
            }
        )
        if not request.as_json:
            click.echo(f"{model!r}\n    {built_in.summary}")
            click.echo(
                "".join(f"    --set {key}={values}\n" for key, values in options.items()), nl=False
            )
    click.echo(
        json.dumps(rows) if request.as_json else f"\nSamplers: {', '.join(sampling.SAMPLERS)}"
    )


def points(request: Request, dimension: int | None, unit: bool) -> None:
    n = 16 if request.n is None else request.n
    model, sampler = request.resolve_one()
    assert sampler is not None
    if dimension is not None:
        rows = sampling.points(sampler, n, dimension, request.seed)
        table, document = (
            pd.DataFrame(rows, columns=[f"u{j + 1}" for j in range(dimension)]),
            {"points": rows},
        )
    else:
        sample = shown_sample(model, sampler, sampler.checked_size(n), request.seed, request.x)
        warn(sample.notes)
        table = scenario_table(model, sample.values, sample.weights)
        table = (
            pd.DataFrame(sample.unit, columns=list(model.distribution.inputs)) if unit else table
        )
        document = {
            "names": model.names,
            "points": sample.unit,
            "scenarios": sample.values,
            "weights": sample.weights,
        }
    text = json.dumps(plain(document)) + "\n" if request.as_json else csv_text(table)
    # Names must read back as they are. The byte-order mark tells Excel that this is UTF-8.
    click.echo(text if printable(text) == text else text.encode("utf-8-sig"), nl=False)


def solve(
    request: Request,
    write_smps: str | None,
    write_scenarios: str | None,
    write_decisions: str | None,
    method: str,
    policy: str | None,
    save_policy: str | None,
    **how: Any,
) -> None:
    model, sampler = request.resolve_one("sobol" if request.n is not None else None)
    sampler = request.asked_for(sampler).get("sampler")
    if policy is not None and one_of("method", method, [*METHODS, "sddp"]) == "extensive":
        raise InputError("--policy trains on by SDDP, so it takes no --method extensive.")
    if policy is not None or (save_policy is not None and _needs_sddp(model, method)):
        method = "sddp"
    elif method == "sddp" and (how["time_limit"], how["tolerance"]) != (None, None):
        method = "lshaped"  # Which is SDDP beyond two stages, with a decision and a bound.
    continuous = sampler is None and request.n is None and model.distribution.size is None
    drawing = {"sampler": "sobol" if continuous else sampler, **request.given}
    if method == "sddp":
        if how.pop("solver") or write_smps or write_scenarios or write_decisions:
            raise InputError("sddp takes no --solver or --write options: use --method lshaped.")
        if policy is not None:
            how["policy"] = earlier = solvers.load_policy(policy, model)
            how["resample"] = earlier.trained_on != "one sample"
        run = solvers.sddp(model, **how, **drawing)
        unasked = (_SAMPLED_UNASKED,) if continuous and how.get("resample", True) else ()
        _print(replace(run, notes=unasked + run.notes), request)
        _save(run.policy, save_policy)
        return
    solution = solvers.solve(
        model, method=one_of("method", method, [*METHODS, "sddp"]), **drawing, **how
    )
    if continuous:
        solution = replace(solution, notes=(_SAMPLED_UNASKED, *solution.notes))
    _print(solution, request)
    _save(solution.policy, save_policy)
    if write_decisions is not None:
        table = decision_table(
            model, solution, request.n, request.seed, RiskMeasure(how["risk"], how["level"])
        )
        write_text(Path(write_decisions), csv_text(table))
    for write, path in ((models.write_smps, write_smps), (models.write_scenarios, write_scenarios)):
        if path is None:
            continue
        if solution.outcomes is None:
            raise InputError(
                "Beyond two stages, write scenarios with `scenlab points`, and SMPS with "
                "models.write_smps."
            )
        write(model, path, solution.outcomes.values, solution.outcomes.weights)


def _needs_sddp(model: models.Model, method: str) -> bool:
    """Whether only SDDP gives this model a policy, and may be used."""
    backend = backend_for(model)
    if backend.multistage and (backend.obstacle or not backend.has_integers or method == "lshaped"):
        return False
    if one_of("method", method, [*METHODS, "sddp"]) not in ("auto", "sddp"):
        cause = "integer variables" if backend.multistage else "two stages"
        raise InputError(f"With {cause} only SDDP gives a policy to save: use --method sddp.")
    return True


def _save(policy: solvers.Policy | None, path: str | None) -> None:
    if path is not None and policy is None:
        raise InputError("This model was solved on its tree, and has no cuts to save.")
    if path is not None and policy is not None:
        policy.save(path)


def estimate(request: Request, risk: float, level: float) -> None:
    model, sampler = request.resolve_one()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScenlabWarning)  # Its notes are printed anyway.
        result = studies.estimate(
            model, request.x, risk=risk, level=level, **request.asked_for(sampler), **request.given
        )
    _print(result, request)


def anova(
    request: Request,
    exact: bool | None,
    rank: str | None,
    regression: bool,
    groups: tuple[str, ...],
) -> None:
    if groups and (rank or regression):
        raise InputError("--rank and --regression score single variables, so they take no --group.")
    model, _ = request.resolve()
    if regression:
        _print(studies.padding_regression(model, request.x, **request.given), request)
    elif rank:
        _print(studies.important_variables(model, request.x, method=rank, **request.given), request)
    else:
        given = {"n": 128, **request.given} if backend_for(model).expensive else request.given
        named = named_groups(";".join(groups))
        _print(studies.anova(model, request.x, exact=exact, groups=named, **given), request)


def certify(request: Request, **how: Any) -> None:
    model, sampler = request.resolve_one()
    result = studies.certify(model, **request.asked_for(sampler), **request.given, **how)
    _print(result, request)
    if not request.as_json:
        click.echo(f"x = {','.join(f'{value:.9g}' for value in np.round(result.x, 10) + 0.0)}")


def compare(request: Request, **how: Any) -> None:
    model, samplers = request.resolve(",".join(sampling.SAMPLERS))
    given = {"n": 256, **request.given} if backend_for(model).expensive else request.given
    _print(studies.compare(model, request.x, samplers=samplers, **given, **how), request)


def convergence(request: Request, **how: Any) -> None:
    model, samplers = request.resolve("mc,lhs,sobol")
    backend = backend_for(model)
    given = {"n": 64, **request.given} if backend.expensive or backend.multistage else request.given
    _print(studies.convergence(model, samplers, **given, **how), request)


def reproduce(request: Request, name: str | None, quick: bool, plots: str | None) -> None:
    names = [paper for paper in PAPERS if name in (None, "all", paper, paper.partition("-")[0])]
    results = []
    for paper in names or [one_of("paper", name, PAPERS)]:
        results.append(studies.reproduce(paper, quick=quick, seed=request.seed))
        if not request.as_json:
            click.echo(f"{results[-1].text()}\n")
        if plots is not None:
            _write_plots(results[-1], Path(plots) / f"{paper}.html")
    if request.as_json:
        documents = [result.to_dict() for result in results]
        click.echo(json.dumps(documents[0] if name in PAPERS else documents))


def _write_plots(result: studies.Reproduction, path: Path) -> None:
    from ..plots import charts
    from ..ui.exports import standalone_html
    from ..ui.widgets import paragraph

    figures = charts(result)
    rows = [figures[start : start + 3] for start in range(0, len(figures), 3)]
    write_text(
        path,
        standalone_html(
            result.paper, paragraph(result.summary(), "answer"), [*rows, [result.table]]
        ),
    )
    click.echo(f"Plots are in {path}", err=True)


def serve(request: Request, watch: bool = False, **where: Any) -> None:
    from ..state.choices import sampler_settings
    from ..ui.reloading import Watcher
    from ..ui.server import serve as start

    model, samplers = request.resolve("")
    # A plain built-in opens as itself, so that its options stay in the sidebar.
    pairs = dict(setting.split("=", 1) for setting in request.settings)
    built_in = models.BUILT_IN.get(request.model)
    as_itself = built_in is not None and not request.data and set(pairs) <= set(built_in.options)
    opening = {"model": request.model, **pairs} if as_itself else {}
    asked = {
        "samplers": request.sampler,
        "n": request.n,
        "x": request.at,
        "risk": built_in.risk if built_in and built_in.risk else None,
        "seed": request.seed if request.seed != 1 else None,
    }
    opening |= {key: str(value) for key, value in asked.items() if value is not None}
    opening |= sampler_settings([sampler.name for sampler in samplers], pairs)
    if opening == {"model": "newsvendor"}:
        opening = {}
    files = [Path(name) for name in (None if built_in else request.model, request.data) if name]
    # One SMPS file stands for its neighbours too.
    smps = not built_in and files[0].is_file() and files[0].suffix.lower() not in (".py", ".zip")
    files += sorted(files[0].parent.glob(f"{glob.escape(files[0].stem)}.*")) if smps else []
    if watch and not files:
        raise InputError(f"{request.model} is built in, so --watch has no file to follow.")
    start(
        None if as_itself else model,
        opening,
        workers=request.workers,
        scheduler=request.scheduler,
        watcher=Watcher(model, files, lambda: request.resolve("")[0]) if watch else None,
        **where,
    )
