import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from scenlab import models, solvers
from scenlab.models.io.tables.observations import frame_observations, read_observations
from scenlab.sampling import InputError, ScenlabWarning

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")


def read(text, names=("demand", "price")):
    """A bar stands for a line break."""
    return read_observations("f.csv", text.replace("|", "\n").encode(), names)


def said(data):
    return " ".join(data.notes)


def beside(heading, cells):
    rows = [f"{d};2;{cell}" for d, cell in zip((30, 80, 70), cells.split(), strict=True)]
    return read("|".join([f"demand;price;{heading}", *rows]))


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        *(
            (h, ".5 .3 .2")
            for h in ("Prob.", "p", "P(demand)", "scenarioProb", "rel. freq", "概率")
        ),
        *((h, "50 30 20") for h in ("%", "Chance (%)", "pct", "Anteil in %", "probability")),
        *((h, "5 3 2") for h in ("count", "n", "No. of days", "Häufigkeit", "weight")),
        ("Probabilité", "0,5 0,3 0,2"),
        ("likelihood", "50% 30% 20%"),
        ("prob", "1/2 3/10 1/5"),
        ("share", ".505 .303 .202"),
        ("freq", "1,500 900 600"),
    ],
)
def test_a_column_that_weights_the_rows(heading, cells):
    data = beside(heading, cells)
    assert data.probabilities == pytest.approx([0.5, 0.3, 0.2])
    assert f"'{heading}' gives the rows' probabilities" in said(data)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("weight", "71.5 80.2 66"),
        ("p", "1.5 2 2.5"),
        ("n", "1 2 3"),
        ("number", "32 33 34"),
        ("customer count", "5 3 2"),
        ("rain probability", ".9 .8 .1"),
        ("discount %", "50 30 20"),
        ("probability", ".5 .8 1"),
        ("probability", "1.2 -.4 .2"),
        ("probability", ".5 O.3 .2"),
        ("tebygolrwydd", ".5 .3 .2"),
    ],
)
def test_a_column_that_only_might_is_named_and_not_used(heading, cells):
    data = beside(heading, cells)
    assert data.probabilities is None
    assert f"'{heading}' does not weight" in said(data)


def test_in_a_dated_history_a_measurement_is_no_weight():
    data = read("date,demand,price,frequency,n|2026-05-01,1,2,49.9,7|2026-05-02,5,2,60.1,3")
    assert data.probabilities is None


def test_two_candidates_and_a_variable_with_such_a_name():
    data = read("demand,price,count,prob|1,2,9,.25|5,2,1,.75")
    assert data.probabilities.tolist() == [0.25, 0.75]
    assert "'count' would weight the rows differently" in said(data)
    assert len(read("demand,price,count,prob|1,2,1,.25|5,2,3,.75").notes) == 1
    data = read("count,p|3,.25|8,.75", ["count", "p"])
    assert (data.probabilities, data.notes) == (None, ())


@pytest.mark.parametrize(
    "text",
    [
        "day,demand,price|1,30,2|2,80,3|3,70,2|Cyfanswm,180,7",
        "day,demand,price|1,30,2|2,80,3|3,70,2|,180,2.33",
        "demand,price|30,2|80,3|70,2|180,7",
        "demand,price|180,7|30,2|80,3|70,2",
        "demand,price|30,2|80,3|70,2|180,7|60,2.3",
        "shop,demand,price|a,30,2|b,80,3|c,70,2|all shops,180,7",
        "day,demand,price|1,30,2|2,80,3|3,70,2|Sum,181,7|Mean,60,2.33|Max,80,3",
        "day,demand,price|Mean,60,2.33|1,30,2|2,80,3|3,70,2",
        "day,demand,price|1,30,2|2,80,3|March,110,5|3,70,2|April total,70,2|Year,180,7",
        "demand,price,count|30,2,5|80,3,4|70,2,1|Pawb,,10",
        "case,demand,price,prob|a,30,2,.5|b,80,3,.25|c,70,2,.25|E,52.5,2.25,1",
    ],
)
def test_summary_rows_are_left_out_with_a_note(text):
    data = read(text)
    assert data.rows.tolist() == [[30, 2], [80, 3], [70, 2]]
    assert "left out as a summary" in said(data)


@pytest.mark.parametrize(
    "text",
    [
        "case,demand,price|Good,90,2|Average,60,2|Bad,30,2",
        "case,demand,price|Good,90,2|Bad,30,2|Average,60,2",
        "case,demand,price|Good,90,2|Bad,20,2|Fair,40,2|Average,70,2",
        "case,demand,price|None,90,2|Some,60,2|Total loss,5,2",
        "case,demand,price,prob|a,10,1,.25|b,40,3,.25|c,50,4,.5",
        "demand,price|10,1|20,2|30,3",
        "date,demand,price|2026-05-01,10,2|2026-05-02,20,2|2026-05-03,40,2|2026-05-04,70,2",
        "demand,price|1,1|1,1|1,1|3,3|2,1|4,2",
        "demand,price|5,2|5,2|5,2|5,2",
    ],
)
def test_scenarios_that_resemble_a_summary_stay(text):
    assert len(read(text).rows) == text.count("|")


@pytest.mark.parametrize(
    ("remarks", "stray"),
    [
        (['"wet', "dry", "dry"], True),
        (['"', '"', "dry"], True),
        (['"wet', "dry", '12"'], True),
        (['12" pipe', '9"', "dry"], False),
        (['"wet|cold, 3, windy"', '"a ""b"""', "dry"], False),
    ],
)
@pytest.mark.parametrize("layout", ["{0},{1},{2}", "{2},{0},{1}", "{0},{2},{1}"])
def test_quotes_never_swallow_rows(remarks, stray, layout):
    rows = [("demand", "price", "remark"), *zip((30, 80, 70), (2, 3, 2), remarks, strict=True)]
    data = read("|".join(layout.format(*row) for row in rows))
    assert data.rows.tolist() == [[30, 2], [80, 3], [70, 2]]
    assert ("stray quote" in said(data)) == stray


def test_hidden_worksheets_are_passed_over():
    book = openpyxl.Workbook()
    for title, state, value in (("a", "hidden", 1), ("b", "veryHidden", 2), ("c", "visible", 3)):
        sheet = book.create_sheet(title)
        sheet.append(["demand"])
        sheet.append([value])
        sheet.sheet_state = state
    book.save(buffer := io.BytesIO())
    data = read_observations("f.xlsx", buffer.getvalue(), ["demand"])
    assert data.rows.tolist() == [[3]]
    assert "'c' was read, and not 'a' (hidden)" in said(data)
    del book["c"]
    book.save(buffer := io.BytesIO())
    assert "the hidden 'a'" in said(read_observations("f.xlsx", buffer.getvalue(), ["demand"]))


def test_gaps_are_counted_and_the_other_rows_share_their_probability():
    data = read("demand,price,p|units,EUR,|1,2,.1|,2,.2|7,#N/A,.3|4,-,.1|9,5,.3|Source: us")
    assert data.rows.tolist() == [[1, 2], [9, 5]]
    assert data.probabilities == pytest.approx([0.25, 0.75])
    assert "lines 4, 5, 6: left out 3 of 5 rows" in said(data)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("1.300 870 2.150", [1300, 870, 2150]),
        ("1,300 870 2,150", [1300, 870, 2150]),
        ("1.300 2 2.150", [1.3, 2, 2.15]),
        ("1.300 4.125", [1.3, 4.125]),
    ],
)
def test_thousands_are_told_from_decimals_by_their_neighbours(cells, values):
    data = read("|".join(["demand\tprice", *(f"{cell}\t2" for cell in cells.split())]))
    assert data.rows[:, 0].tolist() == values
    assert "set decimal" in said(data)


def test_variables_without_a_column_keep_their_distribution():
    assert read("Demand||day,demand|1,30|2,80").rows.tolist() == [[30], [80]]
    for name in ("apl1p", "production"):
        original = models.load(name)
        with pytest.warns(ScenlabWarning, match="stays as it was"):
            model = models.load(name, data=pd.DataFrame({original.names[1]: [0.25, 0.75]}))
        expected = original.distribution.mean()
        expected[1] = 0.5
        assert model.distribution.mean() == pytest.approx(expected)


@pytest.mark.parametrize("heading", ["prcie", "Prices", "unit price", "price_eur"])
def test_a_misspelt_heading_is_an_error(heading):
    with pytest.raises(InputError, match=f"is '{heading}' meant"):
        read(f"demand,{heading}|1,2")


def test_a_dataframe_is_read_like_a_file():
    frame = pd.DataFrame({"demand": [30, 80, None, 70], "price": 2.0, "Count": [1, 3, 2, 4]})
    frame.loc["all"] = frame.sum()
    data = frame_observations(frame, ["demand", "price"])
    assert data.rows[:, 0].tolist() == [30, 80, 70]
    assert data.probabilities.tolist() == [1 / 8, 3 / 8, 4 / 8]
    counted = pd.DataFrame({"demand": [5, 5, 5, 9]}).value_counts().to_frame()
    assert frame_observations(counted, ["demand"]).probabilities.tolist() == [0.75, 0.25]


def test_a_copula_counts_a_row_as_often_as_its_weight_says():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"demand": rng.gamma(2, 50, 300), "price": rng.lognormal(0, 1, 300)})
    counts = 1 + 3 * (frame["demand"] > 100)
    weighted, repeated = (
        models.load("newsvendor", data=data, fit="copula").distribution.mean()
        for data in (frame.assign(count=counts), frame.loc[frame.index.repeat(counts)])
    )
    assert weighted == pytest.approx(repeated)


def paths(*demands):
    model = models.load("newsvendor", days=2)
    return model, pd.DataFrame([[a, 1.5, b, 1.5] for a, b in demands], columns=model.names)


def test_rows_are_paths_that_share_a_node_while_they_agree():
    model, frame = paths((10, 20), (10, 60), (30, 20), (30, 60))
    model = models.load(model, data=frame)
    # Each day the low demand is ordered, at a margin of 0.5: more would sell only half the time.
    assert solvers.solve(model).objective == pytest.approx(-0.5 * (10 + 20))
    assert model.notes == ()


def test_paths_that_give_away_their_future_are_pointed_out():
    model, frame = paths(*((10 + i, 50 - i) for i in range(8)))
    with pytest.warns(ScenlabWarning, match="8 of the 8 paths .* sees their future"):
        models.load(model, data=frame)
    with pytest.raises(InputError, match="fit=copula cannot join variables of different stages"):
        models.load(model, data=frame, fit="copula")


@pytest.mark.parametrize(
    ("cells", "noted"),
    [
        ("80 -999 95 120", True),
        ("80 9999 95 120", True),
        ("800 999 950 1200", False),
        ("-40 -99 30 -70", False),
    ],
)
def test_a_code_for_a_missing_value_is_pointed_out_and_kept(cells, noted):
    data = read("|".join(["demand,price", *(f"{cell},2" for cell in cells.split())]))
    assert data.rows[:, 0].tolist() == [float(cell) for cell in cells.split()]
    assert ("stands for a missing value" in said(data)) == noted


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("demand,probability|1,12.125|3,80|5,7.875", [12.125, 80, 7.875]),
        ("demand;probability|1;12,125|3;80|5;7,875", [12.125, 80, 7.875]),
        ("demand,weight|1,1.125|3,2|5,1", [1.125, 2, 1]),
        ("demand;weight|1;1,125|3;2|5;1", [1.125, 2, 1]),
        ("demand;weight|1,5;1.125|3;2|5;1", [1125, 2, 1]),
        ("demand;hours|1;1.200|3;30|5;4", [1200, 30, 4]),
    ],
)
def test_weights_with_three_decimals_are_no_thousands(text, weights):
    assert read(text, ["demand"]).probabilities == pytest.approx(np.divide(weights, sum(weights)))


def test_a_frames_weights_are_used_or_named():
    model, frame = models.load("newsvendor"), pd.DataFrame({"demand": [10, 100], "price": 2})
    assert solvers.solve(model, frame.assign(probability=[9, 1])).objective == pytest.approx(-10)
    with pytest.warns(ScenlabWarning, match="'weight' does not weight"):
        solvers.solve(model, frame.assign(weight=[9, 1]))
