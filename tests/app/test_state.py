import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from scenlab import models
from scenlab.app.notebook import show
from scenlab.app.state import saved
from scenlab.app.state.choices import Belongings, chosen_model
from scenlab.app.state.settings import State, decode, encode
from scenlab.app.ui import jobs, server
from scenlab.app.ui.editor import suggestion
from scenlab.app.views import VIEWS
from scenlab.sampling import InputError
from scenlab.sampling.distributions.notation import FAMILIES, marginal
from support import ROOT

CHANGED = {
    "page": "cuts",
    "options": {"products": 2, "distribution": "rare-event"},
    "edits": {"price[1]": "uniform(1, 2)"},
    "samplers": ["halton", "sfs"],
    "n": 100,
    "seed": 0,
    "x": "5, 6",
    "resample": False,
    "step": 0.25,
}


def test_settings_survive_the_address():
    assert encode(State().snapshot()) == {}
    settings = State(**CHANGED).snapshot()
    assert decode(encode(settings)) == (vars(settings), [])


@pytest.mark.parametrize(
    "query",
    [
        {"n": "abc"},
        {"n": "99999999"},
        {"seed": "nan"},
        {"model": "/etc/passwd"},
        {"samplers": "sobol,x"},
        {"products": "500"},
        {"days": "2.5"},
        {"colour": "red"},
        {"x": "1" * 30_000},
        {"replications": "1e9"},
        {"options": "{}"},
    ],
)
def test_a_bad_value_keeps_the_default_with_a_note(query):
    values, notes = decode(query)
    assert values == vars(State().snapshot())
    assert len(notes) == 1


@pytest.mark.parametrize("view", VIEWS)
def test_no_address_can_ask_for_a_huge_sample(view):
    model = models.load("production")
    assert view.size(model, State(n=2**20).snapshot()) * len(model.names) <= 2**22


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "like", ["lognormal(100, 1)", "normal(-5, 1)", "discrete([0])", "discrete([0, 1], [0.9, 0.1])"]
)
def test_every_suggested_distribution_is_valid(family, like):
    assert np.isfinite(marginal(suggestion(family, marginal(like))).mean())


def test_a_saved_study_reopens_whole_with_its_files():
    settings = State(model="own", page="variance", edits={"WANT_C": "uniform(20, 60)"}).snapshot()
    own = saved.with_model_files(
        {path.name: path.read_bytes() for path in (ROOT / "examples" / "bakery").iterdir()}
    )
    own = saved.with_data_file(own, settings, "d.csv", b"WANT_B,WANT_C\n90,30\n110,50\n")
    values, reopened, notes = saved.loads(
        "s.json", saved.dumps(settings, own, None).encode(), Belongings()
    )
    assert (values, notes) == (vars(settings), [])
    assert np.array_equal(*(chosen_model(settings, o).sample(8, seed=1) for o in (own, reopened)))


def test_a_saved_study_keeps_its_columns_and_its_fit():
    settings = State(options={"days": 3}, fit="markov", states=2).snapshot()
    rows = "".join(f"{at // 3},{at % 3},{50 + at * 37 % 41},{at % 5}\n" for at in range(60))
    columns = {"demand": "sold", "price": None}
    own = saved.with_data_file(
        Belongings(), settings, "d.csv", f"week,day,sold,price\n{rows}".encode(), columns
    )
    _, reopened, _ = saved.loads("s.json", saved.dumps(settings, own, None).encode(), Belongings())
    assert reopened.data_columns == columns
    assert np.array_equal(*(chosen_model(settings, o).sample(8, seed=1) for o in (own, reopened)))


def test_a_file_of_format_one_still_opens():
    values, own, notes = saved.loads(
        "s.json", (Path(__file__).parent / "study-v1.json").read_bytes(), Belongings()
    )
    assert (values["page"], values["options"], values["x"], notes) == (
        "variance",
        {"distribution": "high-variance"},
        "100",
        [],
    )
    assert own.data.rows.tolist() == [[90, 1.5], [110, 2]]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:40], "not valid JSON"),
        (lambda text: "[]", "not a study"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2.*upgrade"),
        (lambda text: json.dumps(json.loads(text) | {"settings": 3}), "settings are missing"),
        (
            lambda text: json.dumps(json.loads(text) | {"model_files": {"a.cor": "?"}}),
            "cannot be decoded",
        ),
    ],
)
def test_a_newer_or_damaged_study_is_explained(damage, message):
    with pytest.raises(InputError, match=message):
        saved.loads(
            "s.json",
            damage(saved.dumps(State().snapshot(), Belongings(), None)).encode(),
            Belongings(),
        )


def test_the_shared_cache_is_bounded_and_skips_private_work():
    calls = []
    for key in [*range(20), 19, None, None]:
        jobs.cached(key, lambda key=key: calls.append(key) or np.zeros(jobs.CACHE_BYTES // 80))
    assert calls == [*range(20), None, None]
    assert jobs.CACHE_BYTES / 2 < jobs._cache.currsize <= jobs.CACHE_BYTES


def test_a_stale_result_is_never_delivered(monkeypatch):
    slot, delivered, release = jobs.Slot(), [], threading.Event()
    with ThreadPoolExecutor(1) as threads:  # Leaving waits until the stale job has had its say.
        monkeypatch.setattr(jobs, "_threads", threads)
        # It has no checkpoint, so it runs to its end and has a result to deliver.
        slot.start(lambda: release.wait(30) and "stale", delivered.append, delivered.append)
        slot.start(lambda: "fresh", delivered.append, delivered.append, wait=True)
        release.set()
    assert delivered == ["fresh"]


def test_a_busy_default_port_gives_way_and_a_chosen_one_is_an_error(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(server, "DEFAULT_PORT", port)
        assert server._free_port("127.0.0.1", None) not in (0, port)
        with pytest.raises(InputError, match=f"port {port}"):
            server._free_port("127.0.0.1", port)


def test_a_notebook_page_names_a_bad_setting():
    with pytest.raises(InputError, match="did you mean variance"):
        show("varience")
