import pytest
from bakery import BAKERY_OPTIMUM, TEXTS, core_with, read, stoch

from scenlab import models, solvers
from scenlab.sampling import InputError


def optimum(**changed):
    return solvers.solve(read(**changed)).objective


@pytest.mark.parametrize(
    ("comment", "maximise"),
    [
        ("*SENSE:Maximize", True),
        ("*SENSE:Minimize", False),
        ("* sense: MAX", True),
        ("* Objective sense = maximise", True),
        ("*OBJSENSE MAX", True),
        ("* Maximization problem", True),
        ("* max oven hours are 200", False),
        ("* This was a maximization problem, so the costs are negated", False),
    ],
)
def test_a_sense_in_a_comment(comment, maximise):
    model = read(cor=f"{comment}\n{TEXTS['.cor']}")
    assert model.maximise == maximise
    assert bool(model.notes) == maximise


def test_objsense_overrules_a_comment_and_comments_further_down_say_nothing():
    model = read(cor="*SENSE:Maximize\n" + TEXTS[".cor"].replace("ROWS", "OBJSENSE MIN\nROWS"))
    assert not model.maximise
    assert "overrules" in model.notes[0]
    assert not read(cor=core_with("* max")).maximise


@pytest.mark.parametrize("comment", ["$ two words", "$note", "$5 a loaf", "$"])
def test_dollar_comments_on_every_line(comment):
    def commented(text):
        return "\n".join([comment, *(f"{line}  {comment}" for line in text.splitlines())])

    changed = {ending[1:]: commented(text) for ending, text in TEXTS.items()}
    assert optimum(**changed) == pytest.approx(BAKERY_OPTIMUM)


@pytest.mark.parametrize("name", ["WANT_C", "SELL_B", "COST"])
def test_a_name_may_start_with_a_dollar(name):
    changed = {ending[1:]: text.replace(name, f"${name}") for ending, text in TEXTS.items()}
    assert optimum(**changed) == pytest.approx(BAKERY_OPTIMUM)


def test_the_first_bound_set_counts():
    bounds = (" UP A MAKE_B 150", " UP B MAKE_B 1", " BV B MAKE_C", " LO a MAKE_C 2")
    model = read(cor=core_with("BOUNDS", *bounds))
    assert solvers.solve(model).objective == pytest.approx(BAKERY_OPTIMUM)
    assert model.stages[0].lower.tolist() == [0, 2]
    assert model.notes == ("The core file has several BOUNDS sets; only A is used.",)


UNNAMED = TEXTS[".cor"].replace("    RHS   ", " " * 10)


@pytest.mark.parametrize("core", [TEXTS[".cor"], UNNAMED])
@pytest.mark.parametrize("name", ["BUY_X", "buy_b", "ZZZ"])
@pytest.mark.parametrize(
    "lines",
    [
        ("INDEP DISCRETE", " RHS WANT_C 1 1", " {} WANT_B 2 DAY 1"),
        ("BLOCKS DISCRETE", " BL A DAY 1", " {} WANT_B 2"),
        ("SCENARIOS", " SC A ROOT 1 DAY", " {} COST 2"),
    ],
)
def test_a_mistyped_column_is_an_error(core, name, lines):
    with pytest.raises(InputError, match=rf"m\.sto, line 4: '{name}' is neither.* in \"{name} "):
        read(cor=core, sto=stoch(*lines).format(name))


@pytest.mark.parametrize("name", ["RHS", "rhs", "RIGHT", "RHS1", "B"])
def test_the_usual_names_of_an_unnamed_right_hand_side(name):
    sto = TEXTS[".sto"].replace("RHS", name)
    assert optimum(cor=UNNAMED, sto=sto) == pytest.approx(BAKERY_OPTIMUM)


# Order at 2 in the week, or at 5 on the day, for a need of 0 or 10: 10 if it is known, else 20.
ORDERS = {
    "cor": """NAME
ROWS
 N COST
 L IDLE
 L CAP
 G NEED
COLUMNS
 WAIT IDLE 1
 ORDER COST 2 CAP 1
 ORDER NEED 1
 RUSH COST 5 NEED 1
RHS
 RHS CAP 50
ENDATA""",
    "tim": "TIME\nPERIODS\n WAIT IDLE NOW\n ORDER CAP WEEK\n RUSH NEED DAY\nENDATA",
}
NEEDS = {
    "block": "BLOCKS DISCRETE\n BL A {0} .5\n RHS NEED 0\n BL A {0} .5\n RHS NEED 10",
    "variable": "INDEP DISCRETE\n RHS NEED 0 {0} .5\n RHS NEED 10 {0} .5",
    "scenarios": "SCENARIOS\n SC A ROOT .5 NOW\n RHS NEED 0\n SC B A .5 {0}\n RHS NEED 10",
}


@pytest.mark.parametrize("kind", NEEDS)
@pytest.mark.parametrize(("period", "cost"), [("WEEK", 10), ("DAY", 20)])
def test_a_value_is_known_from_the_period_that_its_line_names(kind, period, cost):
    assert optimum(**ORDERS, sto=stoch(NEEDS[kind].format(period))) == pytest.approx(cost)


@pytest.mark.parametrize("kind", ["block", "variable"])
def test_an_unknown_period_is_pointed_out(kind):
    model = read(**ORDERS, sto=stoch(NEEDS[kind].format("WEAK")))
    assert "m.sto, line 3: the time file has no period 'WEAK'" in model.notes[0]


def test_a_block_has_one_period():
    with pytest.raises(InputError, match="line 5: the block A was already given another period"):
        read(**ORDERS, sto=stoch(NEEDS["block"].replace("{0}", "DAY", 1).format("WEEK")))


@pytest.mark.parametrize("period", ["", "WEEK", "DAY"])
def test_a_block_is_known_whole_once_any_of_it_is_used(period):
    block = NEEDS["block"].format(period).replace("NEED 0", "NEED 0 CAP 50")
    model = read(**ORDERS, sto=stoch(block))
    assert solvers.solve(model).objective == pytest.approx(10)
    assert any("which uses it" in note for note in model.notes) == (period == "DAY")


def test_a_scenario_that_differs_before_its_period_is_pointed_out():
    model = read(**ORDERS, sto=stoch(NEEDS["scenarios"].format("DAY"), " RHS CAP 40"))
    assert "differs from its parent in CAP" in model.notes[0]


def two_scenarios(*, ending="", second=()):
    lines = [f" SC A ROOT 0.5 TWO{ending}", " RHS WANT_B 20", f" SC B ROOT 0.5 TWO{ending}"]
    return stoch("SCENARIOS DISCRETE", *lines, " RHS WANT_B 60", *second)


@pytest.mark.parametrize("ending", [" 0.0", " -1e+20", " -350"])
def test_a_lower_bound_on_a_scenarios_cost_changes_nothing(ending):
    assert optimum(sto=two_scenarios(ending=ending)) == optimum(sto=two_scenarios())
    with pytest.raises(InputError, match="'low' is not a number"):
        read(sto=two_scenarios(ending=" low"))


@pytest.mark.parametrize(
    ("bounds", "kind"),
    [(["UP 15"], "UP"), (["LO 0", "UP 15"], "UP"), (["LO 1"], "LO"), (["FX 15"], "FX")],
)
def test_a_bound_without_a_type_is_the_one_in_the_core(bounds, kind):
    cor = core_with("BOUNDS", *(f" {bound[:2]} BND SELL_B {bound[3:]}" for bound in bounds))
    untyped = read(cor=cor, sto=two_scenarios(second=[" SELL_B BND 5"]))
    typed = read(cor=cor, sto=two_scenarios(second=[f" {kind} BND SELL_B 5"]))
    assert f"SELL_B:{kind}" in untyped.names
    assert solvers.solve(untyped).objective == solvers.solve(typed).objective


def test_a_bound_without_a_type_must_be_the_only_one():
    cor = core_with("BOUNDS", " LO BND SELL_B 1", " UP BND SELL_B 15")
    with pytest.raises(InputError, match="which bound of SELL_B is meant"):
        read(cor=cor, sto=two_scenarios(second=[" SELL_B BND 5"]))


@pytest.mark.parametrize(
    ("core", "equivalent"),
    [("bakery.cor", "bakery.mps"), ("bakery.cor", "whole.mps"), ("bakery.mps", "bakery_de.mps")],
)
def test_a_deterministic_equivalent_beside_the_core_is_passed_over(tmp_path, core, equivalent):
    files = {core: TEXTS[".cor"], "bakery.tim": TEXTS[".tim"], "bakery.sto": TEXTS[".sto"]}
    for name, text in (files | {equivalent: "NAME WHOLE\nENDATA\n"}).items():
        (tmp_path / name).write_text(text)
    for source in (tmp_path, tmp_path / "bakery.sto"):
        assert solvers.solve(models.load(source)).objective == pytest.approx(BAKERY_OPTIMUM)
