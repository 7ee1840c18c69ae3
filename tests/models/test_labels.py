"""Labels of periods as people write them: their order, and where a series is cut."""

import numpy as np
import pandas as pd
import pytest

from scenlab import models
from scenlab.sampling import InputError
from scenlab.studies.reports.point_sets import point_sets
from tabular import long_table, numbers, read, series, stocked

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")

DAYS, YEARS = numbers(20, 24), numbers(6, 12)
DAILY, YEARLY, WEEKLY = stocked(demand=24), stocked(demand=12), stocked(demand=7)
HOURS = pd.date_range("2023-01-20", periods=DAYS.size, freq="h")
MONTHS = pd.date_range("1990-01-01", periods=YEARS.size, freq="MS")


def from_text(model, frame, columns=None):
    return read(model, frame.to_csv(index=False), columns)


@pytest.mark.parametrize("start", ["2023-01-28", "2023-12-28"])
@pytest.mark.parametrize(
    "form", ["%d-%b", "%b-%d", "%b %d", "%d %B", "%d/%m", "%m/%d", "%d.%m.", "%d-%m"]
)
def test_days_without_a_year_keep_their_order(form, start):
    labels, values = pd.date_range(start, periods=7).strftime(form), numbers(3, 7)
    across = pd.DataFrame(values, columns=labels)
    down = pd.DataFrame({"day": labels} | dict(zip(("dry", "mid", "wet"), values, strict=True)))
    for frame in (across, down):
        assert from_text(WEEKLY, frame).rows.tolist() == values.tolist()


@pytest.mark.parametrize(
    "labels",
    [
        *(MONTHS[:24].strftime(form) for form in ("%b %y", "%y-%b", "%m/%y", "%m-%Y", "%m.%Y")),
        [f"Q{quarter} {year}" for year in range(20, 26) for quarter in (1, 2, 3, 4)],
        [f"h{hour}_d{day}" for day in (1, 2) for hour in range(1, 13)],
        HOURS[12:36].strftime("%a %H:%M"),
        [f"wk{week}" for week in (*range(41, 53), *range(1, 13))],
    ],
)
def test_the_first_number_of_a_label_need_not_be_the_slowest(labels):
    across = from_text(DAILY, pd.DataFrame(DAYS, columns=labels))
    assert across.rows.tolist() == DAYS.tolist()
    assert ", ".join(labels[:3]) in across.reading
    down = pd.DataFrame({"period": labels, "dry": DAYS[0], "wet": DAYS[1]})
    assert from_text(DAILY, down).rows.tolist() == DAYS[:2].tolist()


def test_days_that_were_sorted_as_text_go_back_into_the_calendars_order():
    labels, values = pd.date_range("2023-01-28", periods=7).strftime("%d-%b"), numbers(3, 7)
    frame = pd.DataFrame(values, columns=labels)[sorted(labels)]
    assert read(WEEKLY, frame).rows.tolist() == values.tolist()


@pytest.mark.parametrize(
    "form",
    [
        "%m/%d %H:%M",
        "%b %d %I:%M %p",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M %d/%m/%Y",
        "%Y-%m-%d_%H:%M:%S",
        "%Y%m%d%H%M%S",
        "%Y年%m月%d日 %H:%M",
    ],
)
def test_a_series_that_starts_within_a_day_is_cut_at_midnight(form):
    frame = pd.DataFrame({"Date": [hour.strftime(form) for hour in HOURS], "MW": DAYS.ravel()})
    assert from_text(DAILY, frame[5:]).rows.tolist() == DAYS[1:].tolist()
    pairs = from_text(stocked(demand=48), frame[::-1])
    assert pairs.rows.tolist() == DAYS.reshape(-1, 48).tolist()


@pytest.mark.parametrize("form", ["%b/%Y", "%m-%Y", "%m.%Y", "%Y.%m", "%Y M%m", "%Y-M%m", "%Y_%m"])
def test_a_series_that_starts_within_a_year_is_cut_at_january(form):
    frame = pd.DataFrame({"Date": MONTHS.strftime(form), "flow": YEARS.ravel()})
    assert from_text(YEARLY, frame[3:]).rows.tolist() == YEARS[1:].tolist()


def test_a_series_that_cannot_be_placed_in_time_says_where_it_was_cut():
    unread = pd.DataFrame({"Date": MONTHS.strftime("%y-%b"), "flow": YEARS.ravel()})[3:]
    assert "'90-Apr' was not read as a date" in " ".join(from_text(YEARLY, unread).notes)
    numbered = pd.DataFrame({"hour": range(DAYS.size), "MW": DAYS.ravel()})
    assert len(from_text(DAILY, numbered).notes) == 1
    assert "counted from hour 5" in " ".join(from_text(DAILY, numbered[5:]).notes)


@pytest.mark.parametrize(
    "times",
    [
        {"minute": np.arange(DAYS.size) * 15},
        {"hour": np.arange(DAYS.size) / 4},
        {"time": pd.date_range("2023", periods=DAYS.size, freq="15min").strftime("%m/%d %H:%M")},
    ],
)
def test_quarter_hours_are_no_hours_however_they_are_labelled(times):
    frame = pd.DataFrame(times | {"MW": DAYS.ravel()})
    with pytest.raises(InputError, match="does not fit"):
        from_text(DAILY, frame)
    assert from_text(stocked(demand=96), frame).rows.tolist() == DAYS.reshape(-1, 96).tolist()


@pytest.mark.parametrize(("heading", "zones"), [("area", ["DK1", "DK2"]), ("zone_id", [1, 2])])
def test_the_days_of_numbered_zones_are_not_pooled_unasked(heading, zones):
    frame = pd.DataFrame(DAYS, columns=[f"h{hour}" for hour in range(1, 25)])
    frame = frame.assign(**{heading: np.repeat(zones, 10), "date": [*HOURS[:240:24]] * 2})
    with pytest.raises(InputError, match="can be read in") as refusal:
        from_text(DAILY, frame)
    last = str(refusal.value).split("columns={'demand': '")[-1].partition("'")[0]
    assert from_text(DAILY, frame, {"demand": last}).rows.tolist() == DAYS[10:].tolist()
    assert from_text(DAILY, frame, {"demand": "h1..h24"}).rows.tolist() == DAYS.tolist()


def test_a_constant_is_no_series_but_a_count_may_be():
    frame = series(DAYS.ravel(), "2023", "h", "temperature")
    assert from_text(DAILY, frame.assign(lat=52.1, lon=4.3)).rows.tolist() == DAYS.tolist()
    with pytest.raises(InputError, match=r"2 ways.*temperature.*count"):
        from_text(DAILY, frame.assign(count=DAYS.ravel().round()))


def test_constant_entries_of_a_dated_row_stay_entries():
    frame = series(DAYS[0], "2023", "8h", "c").assign(a=1.0, b=2.0)
    assert from_text(stocked(demand=3), frame).rows.tolist() == [[c, 1, 2] for c in DAYS[0]]


@pytest.mark.parametrize("form", ["%m/%d/%Y ", "%m/%d "])
def test_an_hour_24_belongs_to_its_day_wherever_the_series_starts(form):
    stamps = [f"{hour.strftime(form)}{hour.hour + 1:02}:00" for hour in HOURS]
    frame = pd.DataFrame({"Hour Ending": stamps, "MW": DAYS.ravel()})
    assert from_text(DAILY, frame[5:-3]).rows.tolist() == DAYS[1:-1].tolist()


def test_a_tables_points_are_counted_along_its_one_coordinate():
    model = models.load(DAILY, data=pd.DataFrame(DAYS))
    summary = point_sets(model, ["lhs"], 16, 1).summary()
    assert summary == "Of 16 equal boxes along one coordinate, Latin hypercube leaves 0% empty."


@pytest.mark.parametrize("mark", "/-")
def test_a_season_that_spans_two_years_is_no_month(mark):
    seasons = [f"{year}{mark}{year - 1999:02}" for year in range(2009, 2015)]
    frame = pd.DataFrame({"season": np.repeat(seasons, 12), "month": MONTHS.strftime("%b")})
    assert from_text(YEARLY, frame.assign(flow=YEARS.ravel())).rows.tolist() == YEARS.tolist()


def test_a_row_of_shares_weights_the_columns_if_it_sums_to_one():
    data = read(stocked(demand=2), "hour,S1,S2,S3|p,0.2,0.3,0.5|1,5,6,7|2,8,9,4")
    assert data.rows.tolist() == [[5, 8], [6, 9], [7, 4]]
    assert data.probabilities == pytest.approx([0.2, 0.3, 0.5])


def test_a_mean_and_a_deviation_are_no_scenarios():
    with pytest.raises(InputError, match="does not fit"):
        from_text(DAILY, pd.DataFrame({"hour": range(24), "mean": DAYS[0], "std": DAYS[1] / 10}))


def test_tables_side_by_side_are_not_pooled():
    data = read(
        stocked(demand=3), "hour,a,b,,hour,a,b|1,5,7,,1,50,70|2,8,9,,2,80,90|3,6,4,,3,60,40"
    )
    assert data.rows.tolist() == [[5, 8, 6], [7, 9, 4]]
    assert "side by side" in " ".join(data.notes)


def test_a_table_without_values_says_so():
    with pytest.raises(InputError, match=r"no column of values for demand .*\(time, value\)"):
        from_text(DAILY, series([None] * 48, "2023", "h"))


def test_a_long_table_needs_no_header():
    text = long_table(DAYS, "a", "b", "c").to_csv(index=False, header=False)
    assert read(DAILY, text).rows.tolist() == DAYS.tolist()
