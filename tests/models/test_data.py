import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

from scenlab import models, solvers
from scenlab.models.io.export import csv_text
from scenlab.models.io.tables.observations import read_observations
from scenlab.sampling import InputError
from support import ROOT, SIGMAS

pytestmark = pytest.mark.filterwarnings("ignore::scenlab.sampling.ScenlabWarning")

EXPECTED = [[1200.5, 1.5], [80, 2.25]]


def rows_of(content, names=("demand", "price"), **options):
    return read_observations(
        "f.csv", content if isinstance(content, bytes) else content.encode(), names, **options
    ).rows.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "demand,price\n1200.5,1.5\n80,2.25",
        "demand,price\r\n1200.5,1.5\r\n80,2.25\r\n".encode("utf-8-sig"),
        "demand\tprice\n1200.5\t1.5\n80\t2.25\n".encode("utf-16"),
        "Année;demand;price\n1;1.200,5;1,5\n2;80;2,25\n".encode("cp1252"),
        "sep=;\ndemand;price\n1\u00a0200,5;1,5 €\n80;2,25 €\n",
        "Sales, March\n\n Price (EUR) ,Date, DEMAND "
        '\n1.5,2026-03-01,"1,200.50"\n,,\n\n2.25,2026-03-02, 80 \n',
        "demand;price\n1'200.5;1.5\n8e1;225%\n",
        'demand,price\n"1200,5","1,5"\n80,"2,25"\n',
        "day,demand,price\n1,1200.5,1.5\n2,80,2.25\nTotal,1280.5,3.75\n",
        "demand,price\n１２００．５,1.5\n80,2.25\n",
        "demand   price\n1200.5   1.5\n80   2.25\n",
    ],
)
def test_files_as_people_save_them(content):
    assert rows_of(content) == EXPECTED


def test_a_code_page_is_found_from_the_names_and_one_column_needs_no_delimiter():
    assert rows_of("спрос;x\n5;1\n".encode("cp1251"), ["спрос"]) == [[5]]
    assert rows_of("demand\n1,5\n2\n", ["demand"]) == [[1.5], [2]]
    assert rows_of("demand,price\n−3,(2.5)\n") == [[-3, -2.5]]


def test_a_workbook_with_a_cover_sheet_a_title_and_numbers_as_text():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in (["Sales"], [], ["Price", "demand"], [1.5, 1200.5], [], ["2.25", 80]):
        sheet.append(row)
    book.save(buffer)
    assert rows_of(buffer.getvalue()) == EXPECTED
    with pytest.raises(InputError, match="damaged"):
        rows_of(buffer.getvalue()[:-40])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("demand;price\n1.200;2\n", r"line 2, column demand: '1\.200' is ambiguous"),
        ("demand\tprice\n1,200\t2\n", "ambiguous"),
        (
            "demand;price\n1,5;2\n1.5;2\n",
            r"line 3, column demand: '1\.5' has another decimal mark than '1,5' on line 2",
        ),
        ("demand,price\n,2\n3,\n", "no complete row"),
        ("demand,price\n1,low\n", "line 2, column price: 'low' is not a number"),
        ("demand,price\n1,inf\n", "'inf' is not a number"),
        ("demand,prize\n1,2\n", "no column for price: is 'prize' meant"),
        ("demand,price,price\n1,2,3\n", "2 columns named price"),
        ("demand,price\n1,200.5,2\n", "line 2 has 3 cells under a header of 2"),
        ("demand,price\n", "no rows"),
        ("", "is empty"),
    ],
)
def test_errors_name_the_place_and_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        rows_of(content)


def test_the_decimal_option_settles_an_ambiguous_file():
    assert rows_of("demand;price\n1.200;2\n", decimal="comma") == [[1200, 2]]
    assert rows_of("demand;price\n1.200;2\n", decimal="point") == [[1.2, 2]]


def test_rows_are_equally_likely_scenarios_that_keep_their_dependence():
    path = ROOT / "examples" / "sales.csv"
    model, table = models.load("newsvendor", data=path), pd.read_csv(path)
    assert model.truth is None
    assert set(map(tuple, model.sample(64, seed=1))) == set(
        zip(table["demand"], table["price"], strict=True)
    )
    profits = [
        np.mean(0.9 * x - (table["price"] - 0.1) * np.minimum(table["demand"], x))
        for x in table["demand"]
    ]
    assert solvers.solve(model).objective == pytest.approx(min(profits))


def test_a_fitted_copula_recovers_marginals_and_correlation():
    count = 4000
    z = np.random.default_rng(1).multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], count)
    table = pd.DataFrame({"demand": 100 * np.exp(z[:, 0]), "price": 1 + stats.norm.cdf(z[:, 1])})
    model = models.load("newsvendor", data=table, fit="copula")
    assert "demand lognormal, price uniform" in model.notes[0]
    assert model.distribution.parts[0].covariance[0, 1] == pytest.approx(
        -0.6, abs=SIGMAS * 0.64 / np.sqrt(count)
    )


def test_exported_scenarios_read_back_with_their_weights(tmp_path):
    model = models.load("apl1p")
    models.write_scenarios(model, tmp_path / "s.csv", *model.distribution.enumerate())
    assert solvers.solve(models.load("apl1p", data=tmp_path / "s.csv")).objective == pytest.approx(
        model.truth.objective
    )


def test_names_stay_text_in_a_spreadsheet():
    text = csv_text(pd.DataFrame({"=1+1": [-2.5], "name": ["@SUM(A1)"]}))
    assert text == "'=1+1,name\n-2.5,'@SUM(A1)\n"
    assert rows_of(text, ["=1+1"]) == [[-2.5]]


@pytest.mark.parametrize(("decimal", "demand"), [("comma", 1.234), ("point", 1234)])
def test_a_dataframes_ambiguous_text_follows_the_decimal_option(decimal, demand):
    table = pd.DataFrame({"demand": ["1,234"], "price": [1.5]})
    model = models.load("newsvendor", data=table, decimal=decimal)
    assert model.sample(1).tolist() == [[demand, 1.5]]
