import calendar
import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from scenlab import models, sampling, solvers
from scenlab.app.cli import main
from scenlab.sampling import InputError, ScenlabWarning
from support import ROOT
from tabular import ROUTES, long_table, numbers, read, series, staged, stocked, workbook

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")

MONTHS = list(calendar.month_abbr[1:])
YEARS, DAYS, CUBE = numbers(5, 12), numbers(14, 24), numbers(5, 3, 4)
YEARLY, DAILY, MATRIX = stocked(demand=12), stocked(demand=24), stocked(demand=(3, 4))


def said(data):
    return " ".join(data.notes)


def wide(headings, values=YEARS, **keys):
    return pd.concat([pd.DataFrame(keys), pd.DataFrame(values, columns=list(headings))], axis=1)


def numbered(form, count=12, start=1):
    return [form.format(at) for at in range(start, start + count)]


def alphabetical(frame):
    return frame[sorted(frame.columns)]


def shuffled(frame):
    return frame.sample(frac=1, random_state=1).reset_index(drop=True)


LONG = long_table(YEARS, "scenario", "period", "demand")
ZONES = [f"Zone_{letter}" for letter in "ABCDEFGHIJKL"]
SHAPES = {
    "named columns": wide(numbered("demand_{}")),
    "from zero": wide(numbered("Demand {} (MW)", start=0), scenario=range(5)),
    "in text order": alphabetical(wide(numbered("h{}"), id=range(1, 6))),
    "bare numbers": wide(range(1, 13), case=list("abcde")),
    "months": wide(MONTHS, year=range(1990, 1995)),
    "months in text order": alphabetical(wide(calendar.month_name[1:], YEAR=range(1990, 1995))),
    "a water year": wide(MONTHS[9:] + MONTHS[:9], year=[1990, 1991, 1995, 1996, 2000]),
    "zones": wide(ZONES, date=pd.date_range("2024-01-01", periods=5)),
    "zones and a total": wide(ZONES).assign(Total=YEARS.sum(axis=1)),
    "times of day": wide(numbered("{}:00", start=6)),
    "a stray column": wide(numbered("m{}"), temperature=numbers(5) - 60),
    "a column each": wide(numbered("V{}", 5), YEARS.T, Hour=range(1, 13)),
    "two labels": wide(numbered("scenario_{}", 5), YEARS.T, month=range(1, 13), name=MONTHS),
    "no labels": wide(["dry", "low", "base", "high", "wet"], YEARS.T),
    "years across": shuffled(wide(range(2001, 2006), YEARS.T, month=MONTHS)),
    "and their mean": wide("vwxyz", YEARS.T, t=range(12)).assign(Mean=YEARS.mean(axis=0).round(3)),
    "long": LONG,
    "long, shuffled": shuffled(LONG),
    "long, by period": LONG.sort_values(["period", "scenario"])[["demand", "period", "scenario"]],
    "long, in letters": LONG.set_axis(["s", "t", "v"], axis=1),
    "long, in other words": LONG.set_axis(["ailtire", "mí", "éileamh"], axis=1),
    "long, with names": LONG.assign(
        scenario=np.repeat(["a", "b", "c", "d", "e"], 12), period=numbered("p{}") * 5
    ),
    "long, with more": LONG.assign(row=range(60), price=numbers(60) + 1, unit="MW"),
    "long, by zone": LONG.rename(columns={"period": "zone"}).assign(zone=ZONES * 5),
    "long, without periods": LONG.drop(columns="period"),
    "long, without scenarios": LONG.drop(columns="scenario"),
    "year and month": long_table(YEARS, "year", "month", "mm").assign(year=lambda f: f.year + 1980),
    "a series": series(YEARS.ravel(), "2001-01-01", "MS"),
    "a series, newest first": series(YEARS.ravel(), "2001-01-31", "ME")[::-1],
    "months as numbers": pd.DataFrame(
        {"": [y * 100 + m for y in range(2001, 2006) for m in range(1, 13)], "x": YEARS.ravel()}
    ),
    "a numbered series": pd.DataFrame({"t": range(1, 61), "demand": YEARS.ravel()}),
    "a bare series": pd.DataFrame({"demand": YEARS.ravel()}),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_by_every_route(shape, route):
    assert ROUTES[route](YEARLY, SHAPES[shape]).tolist() == YEARS.tolist()


@pytest.mark.parametrize("name", ["inflow{}", "inflow", "inflow month {}", None])
@pytest.mark.parametrize(
    "shape", ["months", "in text order", "a column each", "long, in letters", "a series"]
)
def test_a_parameter_for_each_stage_takes_the_same_shapes(shape, name):
    assert read(staged(12, name), SHAPES[shape]).rows.tolist() == YEARS.tolist()


def test_stages_named_after_seasons():
    rains = [cp.Parameter(name=f"rain_{season}") for season in ("spring", "summer", "autumn")]
    stages = [cp.Problem(cp.Minimize(cp.abs(cp.Variable() - rain))) for rain in rains]
    model = models.from_stages(stages, dict.fromkeys(rains, "normal(0, 1)"))
    frame = long_table(YEARS[:, :3], "year", "season", "rain")
    assert read(model, frame).rows.tolist() == YEARS[:, :3].tolist()


def test_headings_from_one_are_not_matched_with_stages_from_zero():
    data = read(staged(12), wide(numbered("inflow{}")))
    assert data.rows.tolist() == YEARS.tolist()
    assert read(staged(12), wide(numbered("inflow{}", 11), YEARS[:, 1:])).names[0] == "inflow1"


LONG_CUBE = long_table(CUBE, "scenario", "zone", "period", "demand")
FLAT = CUBE.reshape(5, 12)
MATRICES = {
    "two numbers": wide([f"d_{i}_{j}" for i in (1, 2, 3) for j in (1, 2, 3, 4)], FLAT),
    "period first": wide(
        [f"{zone}_h{j}" for j in (1, 2, 3, 4) for zone in ("north", "east", "south")],
        CUBE.transpose(0, 2, 1).reshape(5, 12),
    ),
    "flat": wide(numbered("x{}"), FLAT),
    "long": shuffled(LONG_CUBE),
    "long, period first": LONG_CUBE[["period", "zone", "scenario", "demand"]],
    "periods across": LONG_CUBE.pivot(index=["scenario", "zone"], columns="period", values="demand")
    .add_prefix("h")
    .reset_index(),
    "zones across": LONG_CUBE.pivot(index=["scenario", "period"], columns="zone", values="demand")
    .set_axis(["north", "east", "south"], axis=1)
    .reset_index(),
    "scenarios across": LONG_CUBE.pivot(
        index=["period", "zone"], columns="scenario", values="demand"
    )
    .add_prefix("s")
    .reset_index(),
    "a series for each zone": wide(
        "NES",
        CUBE.transpose(0, 2, 1).reshape(20, 3),
        time=pd.date_range("2024-05-01", periods=20, freq="6h"),
    ),
    "a series by zone": pd.DataFrame(
        {
            "time": pd.date_range("2024-05-01", periods=20, freq="6h").repeat(3),
            "area": ["DK1", "DK2", "NO2"] * 20,
            "MW": CUBE.transpose(0, 2, 1).ravel(),
        }
    ),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("shape", MATRICES)
def test_a_matrix_takes_the_same_shapes(shape, route):
    assert ROUTES[route](MATRIX, MATRICES[shape]).tolist() == FLAT.tolist()


@pytest.mark.parametrize("shape", ["long", "zones across", "a series for each zone"])
def test_time_goes_to_the_stages_of_a_vector(shape):
    rows = read(staged(4, shape=3), MATRICES[shape]).rows
    assert rows.tolist() == CUBE.transpose(0, 2, 1).reshape(5, 12).tolist()


WIND, PRICES, FEE = YEARS[:, :4], YEARS[:, 4:8], YEARS[:, 8]
BOTH = long_table(PRICES, "scenario", "hour", "price_EUR").assign(WindPower=WIND.ravel())
SEVERAL = {
    "wide": pd.concat(
        [wide(numbered("price_{}", 4), PRICES), wide(numbered("wind h{}", 4), WIND)], axis=1
    ),
    "long": BOTH,
    "tidy": BOTH.melt(["scenario", "hour"]),
    "across": wide(
        numbered("price {}", 5) + numbered("wind {}", 5), np.vstack([PRICES, WIND]).T, hour=range(4)
    ),
    "entries down": wide(
        "vwxyz",
        np.hstack([WIND, PRICES]).T,
        name=numbered("wind[{}]", 4, 0) + numbered("price[{}]", 4, 0),
    ),
}


@pytest.mark.parametrize("route", ["csv", "frame", "table", "scenarios"])
@pytest.mark.parametrize("shape", SEVERAL)
def test_several_parameters_go_by_their_names(shape, route):
    assert ROUTES[route](stocked(wind=4, price=4), SEVERAL[shape]).tolist() == YEARS[:, :8].tolist()


def test_a_single_value_beside_a_vector():
    model, frame = stocked(wind=4, fee=()), BOTH.assign(fee=FEE.repeat(4))
    assert read(model, frame).rows.tolist() == np.column_stack([WIND, FEE]).tolist()
    with pytest.raises(InputError, match="gives fee several values in one scenario"):
        read(model, BOTH.assign(fee=numbers(20)))
    assert read(model, BOTH.assign(fee=numbers(20)), {"fee": None}).rows.tolist() == WIND.tolist()


def test_a_parameter_without_columns_keeps_its_distribution():
    data = read(stocked(wind=4, load=4), BOTH)
    assert data.names == tuple(numbered("wind[{}]", 4, 0))
    assert "gives no values for load, whose distribution stays" in said(data)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(YEARS.T),
        LONG.pivot(index="scenario", columns="period"),
        LONG.pivot(index="period", columns="scenario", values="demand"),
        LONG.set_index(["scenario", "period"]),
        pd.DataFrame(YEARS).stack(),
        pd.DataFrame(YEARS).stack().reset_index(),
        SHAPES["a series"].set_index("time")["value"],
        SHAPES["a series"].set_index("time").to_period("M"),
        LONG.to_dict("list"),
    ],
)
@pytest.mark.parametrize("route", ["frame", "table", "scenarios"])
def test_what_pandas_makes(frame, route):
    assert ROUTES[route](YEARLY, frame).tolist() == YEARS.tolist()


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S+01:00",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d-%b-%Y %H:%M",
        "%Y%m%d:%H10",
        "%Y%m%d%H",
        "%d.%m.%Y %H:%M - %d.%m.%Y %H:59",
    ],
)
@pytest.mark.parametrize("days", [9, 14])
def test_time_stamps_as_people_write_them(form, days):
    frame = series(DAYS[:days].ravel(), "2024-02-01", "h")
    text = frame.assign(time=frame.time.dt.strftime(form)).to_csv(index=False)
    assert read(DAILY, text).rows.tolist() == DAYS[:days].tolist()
    assert read(stocked(demand=72), text).rows[:3].ravel().tolist() == DAYS[:9].ravel().tolist()


HOURS = series(DAYS.ravel(), "2024-04-01", "h")


@pytest.mark.parametrize(
    "frame",
    [
        HOURS.assign(time=HOURS.time + pd.Timedelta("1h")),
        HOURS.assign(time=HOURS.time.dt.date, clock=HOURS.time.dt.strftime("%H:%M")),
        HOURS.assign(time=HOURS.time.dt.date, hour=HOURS.time.dt.hour + 1),
        HOURS.assign(time=(HOURS.time - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")),
        HOURS.assign(time=(HOURS.time - pd.Timestamp("1970")) // pd.Timedelta("1s")),
        HOURS.assign(UTC=HOURS.time - pd.Timedelta("2h"))[["UTC", "time", "value"]],
        HOURS.assign(year=2024, month=4, day=HOURS.time.dt.day, hour=HOURS.time.dt.hour).iloc[
            :, 1:
        ],
        wide(numbered("h{}", 24), DAYS, date=pd.date_range("2024-04-01", periods=14)),
    ],
)
def test_hours_make_days_and_weeks(frame):
    assert read(DAILY, frame.to_csv(index=False)).rows.tolist() == DAYS.tolist()
    assert read(stocked(demand=168), frame).rows.tolist() == DAYS.reshape(2, -1).tolist()


@pytest.mark.parametrize("offsets", [True, False])
def test_days_of_23_and_25_hours_and_part_days_are_counted(offsets):
    frame = series(numbers(6000), "2024-03-01 17:00", "h", tz="Europe/Berlin")
    days = frame.groupby(frame.time.dt.date).value.apply(list)
    frame = frame if offsets else frame.assign(time=frame.time.dt.tz_localize(None))
    data = read(DAILY, frame.to_csv(index=False))
    assert data.rows.tolist() == [day for day in days if len(day) == 24]
    assert f"left out 4 of {len(days)} days" in said(data)
    assert "2024-03-01, 2024-03-31, 2024-10-27" in said(data)


def test_a_25th_hour_leaves_its_day_out():
    frame = long_table(DAYS, "day", "hour", "price")
    frame.loc[len(frame)] = 3, 25, 99.0
    across = wide(numbered("H{}", 24), DAYS).assign(H25=[None, None, 99.0, *[None] * 11])
    for data in (read(DAILY, frame), read(DAILY, across)):
        assert data.rows.tolist() == np.delete(DAYS, 2, axis=0).tolist()
        assert "left out 1 of 14" in said(data)


def test_a_missing_value_costs_its_own_day_only():
    gap, lost = HOURS.copy(), HOURS.drop(index=30)
    gap.loc[30, "value"] = np.nan
    for frame in (gap, lost, gap[["value"]]):
        data = read(DAILY, frame.to_csv(index=False, na_rep="NA"))
        assert data.rows.tolist() == np.delete(DAYS, 1, axis=0).tolist()
        assert "left out 1 of 14" in said(data)
    with pytest.raises(InputError, match="line 32, column value: 'high' is not a number"):
        read(DAILY, gap.to_csv(index=False, na_rep="high"))


@pytest.mark.parametrize(
    ("start", "step", "length", "count", "first", "dropped"),
    [
        ("2024-01-03", "D", 40, 7, 5, []),
        ("2024-01-03", "B", 40, 5, 3, []),
        ("2020-04-01", "MS", 50, 12, 9, []),
        ("2020-04-01", "QS", 14, 4, 3, []),
        ("2019-12-30", "D", 740, 365, 2, [61]),
        ("2018-01-01", "W-MON", 110, 52, 0, [52]),
        ("2024-01-03", "D", 95, 30, 0, []),
    ],
)
def test_weeks_start_on_monday_and_years_in_january(start, step, length, count, first, dropped):
    values = np.delete(numbers(length), dropped)[first:]
    data = read(stocked(demand=count), series(numbers(length), start, step))
    assert data.rows.tolist() == values[: len(values) // count * count].reshape(-1, count).tolist()


def test_a_horizon_of_several_years_is_fitted_on_every_start():
    data = read(staged(24), SHAPES["months"])
    assert data.rows.tolist() == YEARS[:4].reshape(2, 24).tolist()
    assert data.overlapping.rows.tolist() == np.hstack([YEARS[:-1], YEARS[1:]]).tolist()


@pytest.mark.parametrize(
    ("count", "frame", "message"),
    [
        (24, series(numbers(960), "2024-01-01", "15min"), "96 times of day in time"),
        (12, series(numbers(730), "2024-01-01", "D"), r"demand \(12 values\): it has 730 rows"),
        (5, LONG, "12 labels in period"),
        (24, LONG, "5 labels in scenario"),
        (11, SHAPES["named columns"], "12 columns of values"),
        (13, SHAPES["from zero"], "12 columns of values"),
        (5, wide(numbered("scenario_{}", 5), YEARS.T, hour=range(12)), "12 rows, 5 columns"),
        (5, pd.DataFrame({"scenario": range(20), "demand": numbers(20)}), "20 rows, 1 column"),
        (24, HOURS.assign(other=numbers(336)), '--column "demand=other"'),
    ],
)
def test_a_table_that_does_not_fit_says_what_it_has(count, frame, message):
    for route in ("csv", "frame"):
        with pytest.raises(InputError, match=message):
            ROUTES[route](stocked(demand=count), frame)


SQUARE = YEARS[:4, :4]


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (wide(numbered("V{}", 4), SQUARE, hour=range(4)), SQUARE.T),
        (wide(numbered("h{}", 4), SQUARE, day=range(4)), SQUARE),
        (wide(numbered("V{}", 4), SQUARE, scenario=range(4)), SQUARE),
        (wide(numbered("scenario {}", 4), SQUARE), SQUARE.T),
        (long_table(SQUARE, "hour", "day", "v"), SQUARE.T),
        (long_table(SQUARE, "scenario", "period", "v"), SQUARE),
    ],
)
def test_headings_decide_a_square_table(frame, expected):
    assert read(stocked(demand=4), frame).rows.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("count", "frame", "choices"),
    [
        (
            4,
            wide("wxyz", SQUARE),
            [({"scenario": "rows"}, SQUARE), ({"scenario": "columns"}, SQUARE.T)],
        ),
        (
            4,
            long_table(SQUARE, "a", "b", "v"),
            [({"scenario": "a"}, SQUARE), ({"scenario": "b"}, SQUARE.T)],
        ),
        (
            24,
            HOURS.assign(demand_MW=HOURS.value, demand_kW=HOURS.value * 2),
            [({"demand": "demand_MW"}, DAYS), ({"demand": "demand_kW"}, DAYS * 2)],
        ),
        (
            4,
            MATRICES["a series by zone"].rename(columns={"MW": "demand"}),
            [({"demand": "DK1"}, CUBE[:, 0]), ({"demand": "DK2"}, CUBE[:, 1])],
        ),
        (
            4,
            wide(numbered("a{}", 4) + numbered("b{}", 4), YEARS[:, :8]),
            [({"demand": "a1..a4"}, WIND), ({"demand": "b1..b4"}, PRICES)],
        ),
    ],
)
def test_two_readings_are_both_given_and_columns_settles_it(count, frame, choices):
    model, text = stocked(demand=count), frame.to_csv(index=False)
    with pytest.raises(InputError, match=r"can be read in \d ways") as error:
        read(model, text)
    for columns, expected in choices:
        assert f"columns={columns}" in str(error.value)
        assert read(model, text, columns).rows.tolist() == expected.tolist()


def test_columns_takes_lists_ranges_and_single_variables():
    frame = alphabetical(wide(numbered("h{}")))
    assert read(stocked(d=10), frame, {"d": "h2..h11"}).rows.tolist() == YEARS[:, 1:11].tolist()
    for choice in (["h3", "h1"], "h3,h1"):
        assert read(stocked(d=2), frame, {"d": choice}).rows.tolist() == YEARS[:, [2, 0]].tolist()
    data = read(
        models.load("newsvendor"),
        "sold;eur;w|4;2;1|6;3;3",
        {"demand": "sold", "price": "EUR", "probability": "w"},
    )
    assert (data.rows.tolist(), data.probabilities.tolist()) == ([[4, 2], [6, 3]], [0.25, 0.75])
    with pytest.raises(InputError, match="did you mean demand"):
        read(YEARLY, LONG, {"demnd": "demand"})
    with pytest.raises(InputError, match="did you mean demand"):
        read(YEARLY, LONG, {"demand": "demnd"})


def test_the_command_line_chooses_a_column(tmp_path, capsys):
    (tmp_path / "f.csv").write_text("sold,price\n10,2\n100,2\n")
    main(["solve", "newsvendor", "--data", str(tmp_path / "f.csv"), "--column", "demand=sold"])
    out, err = capsys.readouterr()
    assert "Optimal value -14.5" in out
    assert "demand from the column sold" in err


def test_one_sentence_says_how_the_table_was_read():
    with pytest.warns(ScenlabWarning) as caught:
        model = models.load(DAILY, data=HOURS)
    assert [str(one.message) for one in caught] == list(model.notes)
    assert model.notes == (
        "The DataFrame was read as 14 scenarios, one for each day (by time), with a row for each "
        "time of day (00:00, 01:00, 02:00, …, 23:00), taking demand from the column value.",
    )


CHANCES = [0.4, 0.3, 0.1, 0.1, 0.1]


@pytest.mark.parametrize(
    "frame",
    [
        SHAPES["months"].assign(prob=CHANCES),
        shuffled(LONG.assign(probability=np.repeat(CHANCES, 12))),
        wide("vwxyz", np.vstack([CHANCES, YEARS.T]), hour=["Probability", *range(12)]),
    ],
)
def test_probabilities_in_every_shape(frame):
    expected = CHANCES @ YEARS
    for model in (models.load(YEARLY, data=frame), YEARLY.with_distribution(sampling.table(frame))):
        assert model.distribution.mean() == pytest.approx(expected)
    assert solvers.solve(YEARLY, frame).outcomes.weights == pytest.approx(CHANCES)


def test_weights_beside_a_long_table_are_for_its_scenarios_or_its_rows():
    for weights in (CHANCES, np.repeat(CHANCES, 12)):
        assert solvers.solve(YEARLY, LONG, weights).outcomes.weights == pytest.approx(CHANCES)
        law = sampling.table(LONG, weights)
        assert YEARLY.with_distribution(law).distribution.mean() == pytest.approx(CHANCES @ YEARS)
    with pytest.raises(InputError, match="5 scenarios but 4 weights"):
        solvers.solve(YEARLY, LONG, CHANCES[1:])


def test_only_a_users_probabilities_must_sum_to_one(recwarn):
    model, rows = models.load("newsvendor"), [[50, 2], [100, 2], [150, 2]]
    assert "sum to 0.8, not to 1" in solvers.solve(model, rows, [0.3, 0.3, 0.2]).notes[0]
    with pytest.warns(ScenlabWarning, match="sum to 0.4"):
        sampling.table(rows, [0.2, 0.1, 0.1])
    sampled = solvers.solve(model, sampler="mcmc-is", n=256, seed=1)
    assert abs(sampled.outcomes.weights.sum() - 1) > 1e-5
    recwarn.clear()
    again = solvers.solve(model, sampled.outcomes.values, sampled.outcomes.weights)
    assert (again.notes, len(recwarn)) == ((), 0)
    assert again.objective == pytest.approx(sampled.objective)


@pytest.mark.parametrize("by_name", [True, False])
def test_a_dict_of_arrays(by_name):
    flows, fee = cp.Parameter((3, 4), name="flow"), cp.Parameter(name="fee")
    x = cp.Variable()
    stages = (
        cp.Problem(cp.Minimize(x)),
        cp.Problem(cp.Minimize(cp.abs(x - cp.sum(flows) - fee) * 3)),
    )
    arrays = {"fee": FEE, "flow": CUBE} if by_name else {fee: FEE, flows: CUBE}
    model = models.from_cvxpy(*stages, {(flows, fee): sampling.table(arrays)})
    expected = np.column_stack([FLAT, FEE])
    assert model.distribution.enumerate()[0].tolist() == expected.tolist()
    assert solvers.solve(model, arrays).outcomes.values.tolist() == expected.tolist()
    assert read(model, arrays).rows.tolist() == expected.tolist()
    one = {key: values[0] for key, values in arrays.items()}
    assert model.checked_scenarios(one).tolist() == expected[:1].tolist()


def test_parameters_that_share_a_name_are_told_apart():
    rains = [cp.Parameter(name="rain") for _ in range(3)]
    stages = [cp.Problem(cp.Minimize(cp.abs(cp.Variable() - rain))) for rain in rains]
    arrays = {rains[at]: YEARS[:, at] for at in (2, 0, 1)}
    model = models.from_stages(stages, {tuple(rains): sampling.table(arrays)})
    assert model.distribution.mean() == pytest.approx(YEARS[:, :3].mean(axis=0))
    assert model.checked_scenarios(arrays).tolist() == YEARS[:, :3].tolist()


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"a": [1, 2, 3], "b": [10, 20, 30]}),
        pd.DataFrame({"time": [30, 45, 20, 95], "n": [2, 1, 1, 4]}),
        pd.DataFrame({"x": range(12), "p": np.full(12, 1 / 12)}),
        pd.DataFrame([[5, 6], [7, 8]], columns=["left", "right"], index=["dry", "wet"]),
    ],
)
def test_listed_scenarios_go_by_order_and_lose_no_row(frame):
    for model in (stocked(u=(), v=()), stocked(u=2)):
        for route in ("table", "scenarios"):
            assert ROUTES[route](model, frame).tolist() == frame.to_numpy().tolist()
    with pytest.raises(InputError, match="row 1, column"):
        solvers.recourse(model, [0, 0], frame.where(frame != frame.iloc[1, 0]))


def block(title, values, first=1):
    rows = (f"2025{month:02},{value},{value + 1}" for month, value in enumerate(values, first))
    return "|".join([*title, ",a,b", *rows])


@pytest.mark.parametrize("model", [stocked(a=(), b=()), stocked(returns=2)])
@pytest.mark.parametrize(
    "second",
    [
        block(["", "Company sizes"], [800, 900]),
        block(["Sizes, in millions"], [800, 900]),
        block([""], [800, 900]),
        "|year,firms|2025,700|2026,750",
    ],
)
def test_a_second_table_is_named_and_not_pooled(model, second):
    data = read(model, f"{block(['Returns'], [3.5, 1.5, 7.5])}|{second}")
    assert data.rows[:, 0].tolist() == [3.5, 1.5, 7.5]
    assert "holds 2 tables, and only the first was read" in said(data)


def test_files_that_were_joined_are_one_table():
    text = "\n".join(part.to_csv(index=False) for part in (HOURS[:48], HOURS[48:]))
    assert read(DAILY, text).rows.tolist() == DAYS.tolist()


def test_formulas_without_a_value_are_counted():
    frame = pd.DataFrame({"demand": [10, "=A2*7", 40], "price": [1, "=B2*3", 2]})
    data = read(models.load("newsvendor"), workbook(frame))
    assert data.rows.tolist() == [[10, 1], [40, 2]]
    assert "2 formulas have no stored value" in said(data)
    assert "(A3, B3)" in said(data)
    with pytest.raises(InputError, match="6 formulas have no stored value"):
        read(models.load("newsvendor"), workbook(frame.assign(demand="=1+1", price="=2")))


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(" ".join(map(str, row)) for row in YEARS),
        "\n".join(",".join(f"{value:.18e}" for value in row) for row in YEARS.T),
        wide(numbered("V{}")).to_csv(sep="\t", index_label=False),
        pd.DataFrame(YEARS).to_csv(),
        "Station,Oslo|Latitude,59.9||" + SHAPES["a series"].to_csv(index=False),
        SHAPES["a series"].to_csv(index=False).replace("value", "value\n,[MW]"),
        LONG.to_csv(index=False) + "Total,,6000|Source: our own",
        SHAPES["two labels"].to_csv(index=False) + ",Total,1,1,1,1,1",
        pd.concat({"demand": wide(MONTHS), "price": wide(MONTHS) + 1}, axis=1).to_csv(index=False),
        SHAPES["a bare series"].to_csv(index=False, sep=";", decimal=","),
    ],
)
def test_the_table_is_found_in_a_file_that_names_no_variable(text):
    assert read(YEARLY, text).rows.tolist() == YEARS.tolist()


def test_the_manuals_tables_are_read_as_it_says():
    tables = re.findall(r"```csv\n(.*?)```", (ROOT / "docs" / "files.md").read_text("utf-8"), re.S)
    assert len(tables) == 4
    for text in tables:
        assert read(stocked(demand=3), text).rows.tolist() == [[5, 8, 6], [7, 9, 4]]


def test_a_mistake_in_the_first_row_is_no_caption():
    with pytest.raises(InputError, match="line 2, column demand: 'about 101' is not a number"):
        read(YEARLY, LONG.to_csv(index=False).replace("101.18", "about 101"))
