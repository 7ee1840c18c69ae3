"""Tables that resemble real exports, and whole numbers that resemble labels."""

import calendar

import numpy as np
import pandas as pd
import pytest

from scenlab import sampling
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
