"""Saving a policy, loading it, and training on."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from lakes import by_hand, lake

from scenlab import models, sampling, solvers
from scenlab.sampling import InputError, ScenlabWarning
from scenlab.solvers.backends import backend_for
from scenlab.solvers.forms.scaling import Scaling
from scenlab.solvers.multistage import lags
from scenlab.solvers.multistage.policy_file import read_policy, write_policy
from scenlab.solvers.multistage.transfer import imported
from scenlab.solvers.policy import policy_for

VERSION_1 = Path(__file__).with_name("policy-v1.json")
ARMA = sampling.arma(["rain"], [[8000] * 4], 0.7, 600, 400)
CHAIN = sampling.markov([[0], [9000]], [[0.8, 0.2], [0.3, 0.7]], initial=[0.5, 0.5])


@pytest.fixture
def file(tmp_path):
    return tmp_path / "policy.json"


def mean_cost(policy):
    paths, weights = policy.model.distribution.enumerate()
    return weights @ policy.simulate(paths).costs


def test_a_file_of_version_1_loads_and_is_optimal():
    model, optimum = lake().model, by_hand(20000, [])
    policy = solvers.load_policy(VERSION_1, model)
    assert mean_cost(policy) == pytest.approx(optimum)
    run = solvers.sddp(model, policy=policy, iterations=1)
    assert (run.objective, run.stopped) == (pytest.approx(optimum), "the bounds met")


@pytest.mark.parametrize("law", [None, CHAIN, ARMA], ids=["independent", "markov", "arma"])
def test_a_loaded_policy_decides_as_the_saved_one(law, file):
    model = lake(law=law, sense=cp.Maximize).model
    policy = solvers.solve(model, n=4 if law is ARMA else None, seed=1, method="lshaped").policy
    policy.save(file)
    loaded = solvers.load_policy(file, lake(law=law, sense=cp.Maximize).model)
    paths = model.sample(16, seed=1)
    assert loaded.simulate(paths).stage_costs == pytest.approx(policy.simulate(paths).stage_costs)
    loaded.save(again := file.with_name("again.json"))
    for old, new in zip(*(read_policy(f)["stages"] for f in (file, again)), strict=True):
        assert old["nodes"] == new["nodes"]


def test_it_loads_in_a_process_whose_variables_have_other_names(file):
    code = (
        "import cvxpy, sys; [cvxpy.Variable() for _ in range(777)]\n"
        "from lakes import lake; from scenlab import solvers\n"
        "solvers.sddp(lake(last_price=210).model, seed=1).policy.save(sys.argv[1])"
    )
    tests = {"PYTHONPATH": str(Path(__file__).parents[1])}
    subprocess.run([sys.executable, "-c", code, file], check=True, env=os.environ | tests)
    model = lake(last_price=210).model
    assert mean_cost(solvers.load_policy(file, model)) == pytest.approx(
        solvers.solve(model).objective
    )


def test_the_cuts_hold_in_other_units_and_with_other_lags(file, monkeypatch):
    model = lake(law=ARMA).model
    policy = solvers.sddp(model, n=4, seed=1, resample=False).policy
    policy.save(file)
    program, rng = backend_for(model).decomposition(), np.random.default_rng(0)
    rows, columns = (
        2.0 ** rng.integers(4, 12, len(u)) for u in (program.scaling.rows, program.units)
    )
    scaling = Scaling(rows, columns, 8.0)
    program = replace(program, stages=scaling.applied(model.stages), scaling=scaling)
    basis = lags._basis
    monkeypatch.setattr(lags, "_basis", lambda forecasts: -3 * basis(forecasts))
    other = policy_for(model, imported(read_policy(file), program, []))
    for level in (0, 7000, 20000):
        seen = {"rain0": 8500, "rain1": 7000}
        old, new = (p.step(2, {"level": level}, seen) for p in (policy, other))
        assert new.cost + new.cost_to_go == pytest.approx(old.cost + old.cost_to_go)


def test_feasibility_cuts_are_saved(file):
    def model():
        stock, need = cp.Variable(name="stock", nonneg=True), cp.Parameter()
        kept, used = cp.Variable(nonneg=True), cp.Variable()
        stages = [(stock, []), (kept, [kept <= stock]), (used, [used == need, used <= kept])]
        problems = [cp.Problem(cp.Minimize(cost), rows) for cost, rows in stages]
        return models.from_stages(problems, {need: {1e6: 0.9, 4e6: 0.1}})

    solvers.sddp(model(), seed=1).policy.save(file)
    policy = solvers.load_policy(file, model())
    assert policy.step(0).decisions["stock"] == pytest.approx(4e6)
    with pytest.raises(solvers.Infeasible, match="later stage"):
        policy.step(1, {"stock": 3e6})


@pytest.mark.parametrize("risk", [0, 0.5])
def test_training_on_from_a_new_level_reaches_its_optimum(risk, file):
    start = cp.Parameter(name="start", value=20000.0)
    model = lake(start=start).model
    policy = solvers.solve(model, risk=risk).policy
    policy.save(file)
    before, start.value = file.read_text(), 2000.0
    optimum = solvers.solve(model, risk=risk, method="extensive").objective
    for old in (policy, solvers.load_policy(file, model)):
        run = solvers.sddp(model, policy=old, risk=risk, seed=1)
        assert run.objective == pytest.approx(optimum)
        assert (run.history["bound"] <= optimum * (1 + 1e-9)).all()
    policy.save(file)
    assert file.read_text() == before
    with pytest.warns(ScenlabWarning, match="first stage"):
        solvers.load_policy(VERSION_1, lake(start=2000.0).model)


def test_training_on_keeps_the_sample(file):
    model = lake(law=ARMA).model
    best = solvers.solve(model, n=4, seed=1)
    best.policy.save(file)
    policy = solvers.load_policy(file, model)
    run = solvers.sddp(model, policy=policy, resample=False, n=8, seed=2)
    assert run.objective == pytest.approx(best.objective)
    assert run.policy.trained_on == "one sample" and "that sample's" in run.notes[0]


@pytest.mark.parametrize(
    ("first", "then", "message"),
    [
        ({"risk": 0.5}, {}, "risk=0.5 and level=0.95, and cannot go on with risk=0"),
        ({"risk": 0.5}, {"risk": 0.5, "level": 0.9}, "level=0.9:"),
        ({"sampler": "mc", "n": 2}, {}, "trained on fresh samples"),
        ({"sampler": "mc", "n": 2, "resample": False}, {}, "pass resample=False"),
        ({"sampler": "mc", "n": 2}, {"sampler": "mc", "resample": False}, "fresh samples"),
        ({}, {"sampler": "mc", "resample": False}, "trained on all outcomes"),
    ],
)
def test_cuts_of_another_problem_give_no_bound(first, then, message, file):
    model = lake().model
    solvers.sddp(model, seed=1, iterations=2, **first).policy.save(file)
    with pytest.raises(InputError, match=message):
        solvers.sddp(model, policy=solvers.load_policy(file, model), **then)
    assert solvers.sddp(model, policy=solvers.load_policy(file, model), iterations=1, **first)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: lake(last_price=199.999).model, "the costs of stage 4"),
        (lambda: lake(unit=999).model, "right-hand sides and bounds of stage 2"),
        (lambda: lake(rains=(0, 5, 11)).model, r"distribution of stage 1 \(rain0\)"),
        (lambda: lake(law=CHAIN).model, "distribution of stage 1"),
        (lambda: lake(sense=cp.Maximize).model, "trained to minimise"),
        (lambda: models.load("lands"), "stages 1 to 4, and lands has stages 0 to 1"),
    ],
)
def test_a_file_for_another_model_names_the_difference(other, message):
    with pytest.raises(InputError, match=message):
        solvers.load_policy(VERSION_1, other())
    with pytest.raises(InputError, match=message):
        solvers.sddp(other(), policy=solvers.load_policy(VERSION_1, lake().model))


def test_a_changed_parameter_or_memory_is_named(file):
    price = cp.Parameter(name="fuel", value=200.0)
    solvers.solve(lake(last_price=price, law=ARMA).model, n=2, seed=1).policy.save(file)
    other = sampling.arma(["rain"], [[8000] * 4], 0.6, 600, 400)
    with pytest.raises(InputError, match="distribution of stage 2"):
        solvers.load_policy(file, lake(last_price=price, law=other).model)
    with pytest.raises(InputError, match="fuel has changed"):
        solvers.load_policy(
            file, lake(last_price=cp.Parameter(name="fuel", value=9), law=ARMA).model
        )


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[: len(text) // 2], "not complete JSON"),
        (lambda text: "", "not complete JSON"),
        (lambda text: "[1]", "no saved policy"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2 .* upgrade"),
        (lambda text: text.replace('"version": 1', '"version": "x"'), "its version is 'x'"),
        (lambda text: text.replace("[[1", "[[7", 1), "checksum"),
        (lambda text: text.replace("all outcomes", "one sample"), "checksum"),
    ],
)
def test_damage_is_named(edit, message, file):
    file.write_text(edit(VERSION_1.read_text()))
    with pytest.raises(InputError, match=message):
        solvers.load_policy(file, lake().model)


def test_a_file_that_lacks_a_part_is_damaged_even_with_a_checksum(file):
    document = read_policy(VERSION_1)
    document["stages"].pop()
    write_policy(file, document)
    with pytest.raises(InputError, match="damaged"):
        solvers.load_policy(file, lake().model)


def test_a_file_may_be_laid_out_anew(file):
    text = json.dumps(json.loads(VERSION_1.read_text()), indent=2, sort_keys=True)
    file.write_text(text.replace(".0,", ",").replace("\n", "\r\n"), encoding="utf-16")
    assert solvers.load_policy(file, lake().model).stages == 5


def test_a_failed_save_leaves_the_earlier_file(file, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    file.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        solvers.load_policy(VERSION_1, lake().model).save(file)
    assert [path.read_text() for path in file.parent.iterdir()] == ["earlier"]
