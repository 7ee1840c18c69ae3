import io
import json

import numpy as np
import pandas as pd
import pytest

from scenlab import models, sampling, studies
from scenlab.app.cli import main
from support import ROOT

BAKERY, SALES = ROOT / "examples" / "bakery", ROOT / "examples" / "sales.csv"


@pytest.fixture
def run(capsys):
    def ran(*words):
        try:
            main([str(word) for word in words])
            status = 0
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return ran


@pytest.fixture
def as_json(run):
    def parsed(*words):
        status, out, _ = run(*words, "--json")
        assert status == 0
        return json.loads(out)

    return parsed


@pytest.mark.parametrize("command", ["compare", "convergence"])
def test_a_command_judges_decisions_under_the_chosen_risk(run, as_json, command):
    words = [command, "portfolio", "--sampler", "mc", "-n", 32, "--replications", 3]
    given = {"samplers": ["mc"], "n": 32, "replications": 3, "seed": 1, "risk": 1, "level": 0.8}
    gaps = getattr(studies, command)(models.load("portfolio"), **given).gaps
    assert as_json(*words, "--risk", 1, "--level", 0.8)["gaps"] == gaps.to_dict()
    assert gaps.summary() in run(*words, "--risk", 1, "--level", 0.8)[1]
    assert as_json(*words, "--no-gaps")["gaps"] is None


def test_models_are_listed(run, as_json):
    assert [row["name"] for row in as_json("models")] == list(models.BUILT_IN)
    assert "--set distribution=lognormal|high-variance|rare-event" in run("models")[1]


def test_groups_of_variables_get_shares(run, as_json):
    found = as_json("anova", "apl1p", "--group", "supply=a1,a2", "--group", "demand=d1, d2, d3")
    assert found["names"] == ["supply", "demand"]
    assert found["first_order"] == pytest.approx([0.924, 0.073], abs=5e-4)
    assert "name: a, b" in run("anova", "apl1p", "--group", "a1,a2")[2]
    columns = as_json("anova", "--data", SALES)["columns"]
    assert [row["variable"] for row in columns] == ["demand", "price"]


def test_points_are_the_librarys(run, as_json):
    table = pd.read_csv(
        io.StringIO(run("points", "lands", "-n", 8, "--sampler", "lhs", "--seed", 0)[1])
    )
    assert table[["d1", "d2", "d3"]].to_numpy() == pytest.approx(
        models.load("lands").sample(8, "lhs", 0)
    )
    cube = as_json("points", "-d", 3, "-n", 4, "--set", "scramble=shift")["points"]
    assert np.array_equal(cube, sampling.points("sobol", 4, 3, 1, scramble="shift"))


def test_json_keys_are_the_attribute_names(as_json):
    assert as_json("solve", "apl1p")["objective"] == pytest.approx(24642.320581)
    assert as_json("solve", "reservoir", "--method", "sddp")["objective"] == pytest.approx(
        2395.307656
    )
    found = as_json(
        "estimate",
        "--at",
        50,
        "--sampler",
        "mcmc-is",
        "--set",
        "distribution=rare-event",
        "--set",
        "kernel=laplacian",
    )
    same = studies.estimate(
        models.load("newsvendor", distribution="rare-event"),
        [50],
        sampler="mcmc-is",
        kernel="laplacian",
        seed=1,
    )
    assert (found["value"], tuple(found["interval"]), found["evaluations"]) == (
        same.value,
        same.interval,
        same.evaluations,
    )
    assert {"first_order", "total", "truncation_dimension"} <= set(as_json("anova", "apl1p"))
    assert as_json("anova", "gbd", "--rank", "pca")["important"] == [3, 0]
    assert {"x", "objective", "gap_bound", "evaluations"} <= set(as_json("certify", "gbd"))
    assert as_json("compare", "gbd", "--sampler", "mc,sobol", "-n", 256)["recommended"] == "sobol"


def test_own_models_data_and_edits(as_json, tmp_path):
    assert as_json("solve", BAKERY)["objective"] == pytest.approx(261)
    assert as_json("solve", "--data", SALES)["scenarios"] == 10
    assert as_json("solve", "--set", "demand=discrete([100])", "--set", "price=discrete([3])")[
        "objective"
    ] == pytest.approx(-200)
    sampled = as_json(
        "solve", ROOT / "examples" / "farm.py", "-n", 32, "--write-smps", tmp_path / "farm"
    )
    assert as_json("solve", tmp_path)["objective"] == pytest.approx(sampled["objective"])


def test_notes_go_to_standard_error(run):
    status, out, err = run("solve", "lands", "-n", 100)
    assert (status, "power of two" in out, "power of two" in err) == (0, False, True)


def test_reproduce_prints_verdicts_and_writes_plots(run, tmp_path):
    status, out, _ = run("reproduce", "talk", "--quick", "--plots", tmp_path)
    assert status == 0
    assert "cannot be reproduced [" in out
    assert "Bokeh" in (tmp_path / "talk.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "land"], "did you mean lands"),
        (["slove"], "No such command"),
        (["solve", "--time-limit", "-1"], "time_limit must be"),
        (["solve", "-n", "0"], "n must be"),
        (["solve", "-n", "many"], "not a valid integer"),
        (["estimate", "lands", "--at", "1,2"], "x has 2 values"),
        (["estimate", "lands", "--at", "1,1,1,1"], "infeasible"),
        (["estimate", "--at", "fifty"], "must be numbers"),
        (["estimate", "--sampler", "sobel"], "did you mean sobol"),
        (["estimate", "--set", "distribtion=x"], "did you mean distribution"),
        (["estimate", "--set", "products"], "option=value"),
        (["estimate", "--sampler", "mcmc-is", "--set", "bandwidth=[1,2,3]"], "bandwidth"),
        (["estimate", "--sampler", "lattice", "--set", "weights=abc"], "weights must be"),
        (["estimate", "--data", "absent.csv"], "no file"),
        (["certify", "--workers", "0"], "workers must be"),
        (["reproduce", "drw"], "did you mean drew"),
        (["serve", "land"], "did you mean lands"),
    ],
)
def test_a_mistake_is_one_sentence_and_status_two(run, words, message):
    status, out, err = run(*words)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err


def test_a_continuous_model_is_sampled_unasked_and_says_so(as_json):
    found = as_json("solve", "newsvendor")
    assert (found["scenarios"], found["exact"]) == (1024, False)
    assert found["objective"] == as_json("solve", "newsvendor", "-n", 1024)["objective"]
    assert "1,024 Sobol" in found["notes"][0]


def test_serve_opens_with_the_samplers_options_or_says_that_it_does_not(monkeypatch, capsys):
    opened = {}
    monkeypatch.setattr("scenlab.app.ui.server.serve", lambda _, given, **__: opened.update(given))
    main(["serve", "--sampler", "halton,idg", "--set", "scramble=none", "--set", "grid=11"])
    assert opened == {"samplers": "halton,idg", "halton": "none"}
    assert "option grid of idg" in capsys.readouterr().err
