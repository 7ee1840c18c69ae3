"""Models of many stages from a Python file."""

import json

import pandas as pd
import pytest
from histories import years

from scenlab import models, solvers
from scenlab.app.cli import main
from support import ROOT

GAS = ROOT / "examples" / "gas.py"


@pytest.fixture
def printed(capsys):
    def parsed(*words):
        main([*map(str, words), "--json"])
        return json.loads(capsys.readouterr().out)

    return parsed


def test_the_decisions_that_are_written_are_those_of_the_cautious_policy(tmp_path, printed):
    how, path = ("--risk", 0.9, "--level", 0.8), tmp_path / "decisions.csv"
    best = printed("solve", GAS, *how, "--write-decisions", path)
    assert printed("solve", GAS, *how, "--method", "sddp")["objective"] == pytest.approx(
        best["objective"]
    )
    table, model = pd.read_csv(path), models.load(GAS)
    neutral = solvers.recourse(model, best["x"], table).values + 22 * best["x"][0]
    assert table["weight"] @ table["objective"] > 1.001 * (table["weight"] @ neutral)
    assert table["objective"].max() <= neutral.max() * (1 + 1e-9)


def test_a_continuous_convex_model_gets_cuts_on_a_thinned_sample(tmp_path, printed):
    file, path = tmp_path / "curved.py", tmp_path / "decisions.csv"
    file.write_text(
        "from staged import warehouse\nmodel = warehouse('uniform(5, 25)', curved=0.05)"
    )
    best, table = printed("solve", file, "--write-decisions", path), pd.read_csv(path)
    assert "keeps 64" in " ".join(best["notes"])
    assert table["objective"].mean() == pytest.approx(
        best["objective"], abs=4 * table["objective"].sem()
    )


def test_a_policy_with_integers_is_saved_and_trained_on(tmp_path, printed):
    file, path = tmp_path / "whole.py", tmp_path / "policy.json"
    file.write_text(
        "from staged import warehouse\nmodel = warehouse({6: 0.5, 14: 0.5}, whole=True)"
    )
    first = printed("solve", file, "--save-policy", path)
    assert printed("solve", file, "--policy", path)["objective"] == pytest.approx(
        first["objective"]
    )


@pytest.mark.parametrize("command", ["solve", "certify"])
def test_each_note_on_a_history_is_printed_once(command, tmp_path, capsys):
    file, data = tmp_path / "measured.py", tmp_path / "years.csv"
    file.write_text(
        "from histories import guessing, loaded, years\n"
        "model = loaded(guessing((), (), ()), years(12, 3))"
    )
    pd.DataFrame(years(12, 3, seed=1), columns=["Jan", "Feb", "Mar"]).to_csv(data, index=False)
    main([command, str(file), "--data", str(data)])
    said = capsys.readouterr().err
    assert said.count("sees their future") == said.count("years.csv was read as 12") == 1


@pytest.mark.parametrize(
    "model",
    [(GAS,), ("lands",), ("reservoir", "--sampler", "mc", "-n", 4)],
    ids=["gas", "lands", "sampled"],
)
def test_a_policy_is_saved_and_trained_on(model, tmp_path, printed, capsys):
    path = tmp_path / "policy.json"
    best = printed("solve", *model, "--save-policy", path)
    again = printed("solve", *model, "--policy", path, "--save-policy", path, "--time-limit", 60)
    assert (again["objective"], again["iterations"]) == (pytest.approx(best["objective"]), 1)
    with pytest.raises(SystemExit):
        printed("solve", *model, "--policy", path, "--risk", 0.5)
    assert "trained with risk=0" in capsys.readouterr().err
