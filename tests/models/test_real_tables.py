"""Tables that resemble real exports, and whole numbers that resemble labels."""

import calendar
import io

import numpy as np
import pandas as pd
import pytest

from scenlab import sampling, solvers
from tabular import ROUTES, long_table, numbers, read, series, staged, stocked

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")
by_route = pytest.mark.parametrize("route", ["csv", "frame", "table"])

MONTHS = list(calendar.month_abbr[1:])
YEARS, DAYS = numbers(3, 12), numbers(5, 24)
HOURS = series(DAYS.ravel(), "2023-01-30", "h")
YEARLY, DAILY = staged(12), stocked(demand=24)


@by_route
@pytest.mark.parametrize(
    ("headings", "rows"),
    [
        (["Zone B", "Zone D", "Zone H"], [[3, 4, 1], [0, 5, 0], [2, 4, 2], [1, 5, 1]]),
        (["h1", "h2", "h3"], [[0, 1, 1], [1, 0, 1], [1, 1, 0], [0, 0, 0]]),
        (["h1", "h2", "h3", "h4"], [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1]]),
        (["a", "b", "c", "d"], [[0, 1, 1, 0], [1, 0, 0, 0], [1, 0, 0, 1]]),
        (["store", "plant", "farm"], [[1, 2, 7], [2, 1, 3]]),
        (["north", "south"], [[200001, 200102], [210004, 200111], [199901, 200002]]),
    ],
)
def test_whole_numbers_that_resemble_labels_are_values(headings, rows, route):
    model = stocked(demand=len(headings))
    assert ROUTES[route](model, pd.DataFrame(rows, columns=headings)).tolist() == rows


@by_route
def test_outages_in_a_long_table(route):
    rows = np.array([[0, 0, 0], [0, 1, 1]])
    frame = long_table(rows, "scenario", "period", "failed")
    assert ROUTES[route](stocked(outage=3), frame).tolist() == rows.tolist()


@pytest.mark.parametrize("heading", ["count", "weight"])
def test_values_that_run_keep_their_weights(heading):
    law = sampling.table(pd.DataFrame({"x": [0, 1, 2], heading: [50, 30, 20]}))
    assert stocked(demand=()).with_distribution(law).distribution.mean() == pytest.approx([0.7])


def test_some_entries_by_name_are_no_scenarios():
    data = read(stocked(d=3), "d[1],d[2]|7,5|3,6|2,9")
    assert (data.names, data.rows.tolist()) == (("d[1]", "d[2]"), [[7, 5], [3, 6], [2, 9]])


STAMPS = HOURS.time


@pytest.mark.parametrize(
    ("keys", "columns"),
    [
        (
            {"OPR_DT": STAMPS.dt.date, "OPR_HR": STAMPS.dt.hour + 1, "NODE": "A"},
            {"demand": "value"},
        ),
        ({"YEAR": 2023, "MO": STAMPS.dt.month, "DY": STAMPS.dt.day, "HR": STAMPS.dt.hour}, None),
        ({"TIMESTAMP_START": STAMPS.dt.strftime("%Y%m%d%H%M")}, None),
    ],
)
def test_exports_in_no_order(keys, columns):
    text = (
        pd.DataFrame(keys | {"value": HOURS.value})
        .sample(frac=1, random_state=1)
        .to_csv(index=False)
    )
    assert read(DAILY, text, columns).rows.tolist() == DAYS.tolist()


def test_a_label_that_all_rows_share_makes_no_second_reading():
    frame = HOURS.assign(area="PJM", Demand=HOURS.value + 1, **{"Demand Forecast": HOURS.value})
    assert read(DAILY, frame).rows.tolist() == (DAYS + 1).tolist()


def test_a_row_of_formats_is_no_header():
    rows = (f"USGS\t2023-01-{day:02}\t{day}.5" for day in range(2, 9))
    data = read(stocked(flow=7), "|".join(["agency\tdatetime\tcfs", "5s\t20d\t14n", *rows]))
    assert data.rows.tolist() == [[day + 0.5 for day in range(2, 9)]]
    assert "from the column cfs" in data.reading


FIRSTS = pd.date_range("1990-01-01", periods=YEARS.size, freq="MS")
GERMAN = [
    "Jan.",
    "Feb.",
    "März",
    "Apr.",
    "Mai",
    "Juni",
    "Juli",
    "Aug.",
    "Sep.",
    "Okt.",
    "Nov.",
    "Dez.",
]


@by_route
@pytest.mark.parametrize(
    "keys",
    [
        {"year": FIRSTS.year, "month": FIRSTS.month_name()},
        {"Title": FIRSTS.strftime("%Y %b").str.upper()},
        {"Monat": [f"{GERMAN[day.month - 1]} {day.year}" for day in FIRSTS]},
        {"time": np.round(FIRSTS.year + (FIRSTS.month - 1) / 12, 3)},
    ],
    ids=lambda keys: next(iter(keys)),
)
@pytest.mark.parametrize("end", [36, 27])
def test_years_start_in_january_though_the_series_starts_in_april(keys, end, route):
    frame = pd.DataFrame(keys | {"value": YEARS.ravel()})[3:end]
    assert sorted(ROUTES[route](YEARLY, frame).tolist()) == sorted(YEARS[1 : end // 12].tolist())


def test_years_of_iso_weeks_start_in_the_first():
    weeks = [f"{year}-W{week:02}" for year in (2019, 2020) for week in range(1, year - 1966)]
    frame = pd.DataFrame({"week": weeks, "value": numbers(105)})[4:]
    assert read(stocked(demand=52), frame).rows.tolist() == [numbers(105)[52:104].tolist()]


@pytest.mark.parametrize("months", [(FIRSTS.month + 8) % 12 + 1, (MONTHS[9:] + MONTHS[:9]) * 3])
def test_a_water_year_starts_in_october(months):
    frame = pd.DataFrame({"year": FIRSTS.year, "month": months, "value": YEARS.ravel()})
    assert read(YEARLY, frame[2:]).rows.tolist() == YEARS[1:].tolist()


def test_hours_that_were_sorted_as_text_go_in_numerical_order():
    frame = long_table(DAYS, "day", "hour", "value").query("8 <= hour < 18")
    frame = frame.astype({"hour": str}).sort_values(["day", "hour"])
    assert read(stocked(calls=10), frame).rows.tolist() == DAYS[:, 7:17].tolist()


def test_a_week_that_is_cut_short_does_not_turn_the_others():
    days = pd.date_range("2024-01-03", periods=19)
    frame = pd.DataFrame({"date": days, "day": days.day_name(), "value": numbers(19)})
    assert read(stocked(demand=7), frame).rows.ravel().tolist() == numbers(19)[5:].tolist()


@pytest.mark.parametrize("first", [1, 6])
def test_times_of_day_may_pass_midnight(first):
    wide = pd.DataFrame(DAYS, columns=[f"{(first + hour) % 24:02}:00" for hour in range(24)])
    long = wide.rename_axis(index="day", columns="time").stack().rename("value").reset_index()
    assert read(DAILY, wide).rows.tolist() == read(DAILY, long).rows.tolist() == DAYS.tolist()


def test_days_start_at_midnight_though_the_series_starts_at_five():
    frame = pd.DataFrame({"date": STAMPS.dt.date, "time": STAMPS.dt.time, "value": HOURS.value})
    assert read(DAILY, frame[5:-19]).rows.tolist() == DAYS[1:-1].tolist()


def test_days_follow_the_column_that_is_headed_local():
    frame = HOURS.assign(time=STAMPS - pd.Timedelta("2h"), local_time=STAMPS)
    assert read(DAILY, frame).rows.tolist() == DAYS.tolist()


@by_route
@pytest.mark.parametrize("heading", ["count", "n"])
def test_a_series_of_counts_holds_values(heading, route):
    frame = series(DAYS.ravel().round(), "2023-01-30", "h", heading)
    assert sorted(ROUTES[route](DAILY, frame).tolist()) == sorted(DAYS.round().tolist())


@by_route
@pytest.mark.parametrize("length", [1, 15])
def test_a_shift_called_day_holds_values(length, route):
    rows = np.random.default_rng(1).poisson(6, (length, 3))
    frame = pd.DataFrame(rows, columns=["Day", "Evening", "Night"])
    assert sorted(ROUTES[route](stocked(staff=3), frame).tolist()) == sorted(rows.tolist())


def test_a_column_of_probabilities_settles_a_square_table():
    data = read(
        stocked(crop=3), "sky,prob,wheat,corn,beets|wet,.2,3,4,24|dry,.3,2,5,16|fair,.5,7,3,20"
    )
    assert data.rows.tolist() == [[3, 4, 24], [2, 5, 16], [7, 3, 20]]
    assert data.probabilities == pytest.approx([0.2, 0.3, 0.5])


def test_merged_cells_label_all_their_rows():
    values, buffer = numbers(4, 2, 3), io.BytesIO()
    keys = ["scenario", "zone", "hour"]
    long_table(values, *keys, "MW").set_index(keys).to_excel(buffer)
    data = read(stocked(demand=(2, 3)), ("f.xlsx", buffer.getvalue()))
    assert data.rows.tolist() == values.reshape(4, -1).tolist()


def test_two_meters_in_one_column_are_offered_apart():
    frame = pd.concat([HOURS.assign(meter="A"), HOURS.assign(meter="B", value=HOURS.value + 1)])
    with pytest.raises(sampling.InputError, match='--column "demand=A"'):
        read(DAILY, frame)
    assert read(DAILY, frame, {"demand": "A"}).rows.tolist() == DAYS.tolist()
    with pytest.raises(sampling.InputError, match="pass just the columns"):
        ROUTES["table"](DAILY, frame)


@pytest.mark.parametrize("route", ["frame", "table", "scenarios"])
def test_each_entry_of_a_dict_must_fit_its_parameter(route):
    wide = pd.DataFrame(DAYS, columns=[f"h{hour + 1}" for hour in range(24)]).sort_index(axis=1)
    wide.insert(0, "day", range(len(wide)))
    assert sorted(ROUTES[route](DAILY, {"demand": wide}).tolist()) == sorted(DAYS.tolist())
    for wrong in (DAYS.T, wide.to_numpy()):
        with pytest.raises(sampling.InputError, match="a row of 24 values"):
            ROUTES[route](DAILY, {"demand": wrong})
    with pytest.raises(sampling.InputError, match="holds weights"):
        ROUTES[route](DAILY, {"demand": wide.assign(probability=0.2)})


def test_typed_weights_that_fall_short_get_a_note_and_a_samplers_do_not():
    model, frame = stocked(d=()), pd.DataFrame({"d": [4, 9, 6], "weight": 0.3})
    assert "sum to 0.9, not to 1" in " ".join(solvers.solve(model, frame).notes)
    assert "divided by its sum, 0.9" in " ".join(read(model, frame).notes)
    assert not solvers.solve(model, frame.assign(weight=1 / np.pi)).notes
