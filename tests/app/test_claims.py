"""Every claim in `claims.py`, at 20 seeds."""

from collections import defaultdict
from functools import cache, partial

import numpy as np
import pytest
from claims import CLAIMS

from scenlab import studies
from scenlab.app.lessons import LESSONS, Step
from scenlab.app.lessons.sketches import charts_of
from scenlab.app.state.choices import Belongings, chosen_model
from scenlab.app.state.settings import Settings, decode
from scenlab.app.views import VIEWS, current_view
from scenlab.sampling.registry import chosen_samplers
from scenlab.solvers.reference import known_cost
from scenlab.solvers.risk import NEUTRAL
from scenlab.studies import comparison

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")

SEEDS = range(1, 21)
# In how many of the seeds a claim must hold, by its first word. One that rests on a 95% interval
# misses four times or more with a chance of 1.6%.
NEEDED = {"always": 20, "95%": 17, "usually": 14, "often": 4}


@cache
def computed(query, seed, only):
    """`only` leaves out the samplers that a claim does not name, whose draws no other depends on."""
    settings = Settings(**decode(dict(query), {"seed": seed})[0])
    model, view = chosen_model(settings, Belongings()), current_view(settings)
    n = view.size(model, settings)
    if only and view.name == "race":
        return studies.compare(
            model, samplers=only, n=n, replications=settings.replications, seed=seed, gaps=False
        )
    if only and view.name == "decisions":
        return comparison.compare_decisions(
            model, chosen_samplers(only), n, settings.replications, seed, NEUTRAL
        )
    settings.samplers = settings.samplers if only is None else list(only)
    return view.compute(model, settings, n)


def shown(steps, seed, slide=1, only=None):
    query = {key: value for key, value in steps[slide - 1].query.items() if key != "enlarge"}
    return computed(tuple(sorted(query.items())), seed, only)


@pytest.fixture(autouse=True)
def each_true_cost_once(monkeypatch):
    """It is the same at every seed, and on gbd it takes 646,425 scenarios."""
    remembered = cache(lambda model, *x: known_cost(model, np.array(x)))
    monkeypatch.setattr(comparison, "known_cost", lambda model, x: remembered(model, *x))


def test_every_lesson_and_every_headline_has_its_claims():
    # These two need a process and a correlation, which the default model does not have.
    views = {f"{view.page} {view.name}" for view in VIEWS} - {"points paths", "convergence factors"}
    assert set(CLAIMS) == {*LESSONS, *views}


@pytest.mark.slow
@pytest.mark.parametrize("name", CLAIMS)
def test_a_claim_holds_over_seeds(name):
    if name in LESSONS:
        steps = LESSONS[name].steps
    else:
        steps = [Step("Look", "page={}&view={}".format(*name.split()), "")]
    counts = defaultdict(int)
    with studies.parallel(workers=1):
        for seed in SEEDS:
            for words, true in CLAIMS[name](partial(shown, steps, seed)).items():
                counts[words] += bool(true)
    print(f"\n{name}:", "; ".join(f"{words} {count}" for words, count in counts.items()))
    assert {words: n for words, n in counts.items() if n < NEEDED[words.split()[0]]} == {}


@pytest.mark.slow
@pytest.mark.parametrize("name", LESSONS)
def test_a_plot_that_a_step_enlarges_is_there(name):
    with studies.parallel(workers=1):
        for step in LESSONS[name].steps:
            if "enlarge" in step.query:
                assert len(charts_of(step)) >= int(step.query["enlarge"])
