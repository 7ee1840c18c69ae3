"""The verdict on each figure of each paper, in quick mode and with `reproduce`'s default seed.

Quick mode has few replications, so a change in what a sampler draws can flip a verdict that is
close. Compare such a figure with the full run in docs/papers.md before changing its entry here.
"""

from typing import NamedTuple

import holoviews as hv
import pytest

from scenlab import studies
from scenlab.app.plots import plot
from scenlab.studies.papers import PAPERS


class Verdicts(NamedTuple):
    """The quantities that do not agree, each after its source. All the others must."""

    figures: int
    differ: list[str]
    impossible: list[str]


TABLES_5 = [f"Table 5.{table}" for table in (3, 4, 5)]
EXPECTED = {
    "talk": Verdicts(
        21,
        ["Table: gbd, LHS: iterations"],
        [f"Table: LandS2, {name}: iterations" for name in ("MC", "LHS", "QMC", "QMC+LHS")]
        + ["Table: 20term: optimal value"],
    ),
    "drew": Verdicts(
        60,
        [
            "Table 2: lands: R² of the regression",
            "Table 4: apl1p: heuristic-1 of a1",
            "Table 4: apl1p: heuristic-1 of a2",
            "Table 4: apl1p: heuristic-2 of a2",
            "Table 4: apl1p: correlation of heuristic-1",
            "Table 4: apl1p: correlation of heuristic-2",
            "Table 4: apl1p: R² of the regression",
            "Table 4: apl1p: share of a1 and a2 in the effects",
        ],
        [
            "Table 3: LandS2: correlations of the heuristics",
            "Table 5: LandS2, MC: iterations",
            "Table 5: LandS2, QMCP-1: iterations",
        ],
    ),
    "leovey": Verdicts(
        9,
        [
            "Text: truncation dimension, pca",
            "Text: truncation dimension, cholesky",
            "Text: rate of mc, pca",
            "Text: rate of lattice, pca",
        ],
        [f"Figure: rate of {name}, cholesky" for name in ("mc", "lattice", "sobol")]
        + ["Text: optimal value"],
    ),
    "ustun-4": Verdicts(
        25,
        [
            "Figure 4-10: IDG's error with 2, 6, 10 variables",
            "Section 4.6: change in acceptance with Hit-and-Run",
            "Figure 4-8: Gaussian, Laplacian, Epanechnikov",
            "Figure 4-8: leave-one-out, rule of thumb, plug-in",
            "Figure 4-9: high-variance: IDG's error as the grid widens",
        ],
        [],
    ),
    "ustun-5": Verdicts(
        41,
        [
            *(
                f"{table}: MCMC-IS: {quantity}"
                for table in TABLES_5
                for quantity in ("cuts", "error of x", "error of z")
            ),
            "Table 5.3: CMC: cuts",
            "Table 5.3: CMC: error of x",
            "Table 5.3: CMC: error of z",
            "Table 5.3: QMC: cuts",
            "Table 5.3: QMC: error of x",
            "Table 5.4: CMC: cuts",
            "Table 5.4: QMC: cuts",
            "Table 5.4: QMC: error of x",
            "Table 5.5: CMC: error of z",
            "Figure 5-1: lognormal: error of z, MCMC-IS, CMC, QMC",
            "Figure 5-1: high-variance: error of z, MCMC-IS, CMC, QMC",
            "Figure 5-3: worst error of z, up to 5 stages",
            "Figure 5-3: growth of time with the horizon",
        ],
        [
            f"{table}: {name}: standard errors"
            for table in TABLES_5
            for name in ("MCMC-IS", "CMC", "QMC")
        ],
    ),
    "rush": Verdicts(
        12,
        [
            "Section 5: draws for a standard error of 0.035",
            "Section 5: evaluations saved in the search",
            "Section 5: the same, counting the pilot",
            "Section 5: type I error of the filter",
            "Step A.4: coverage of the paper's interval",
        ],
        [
            "Section 5: Monte Carlo's MSE over the paper's estimate's",
            "Section 5: Monte Carlo's MSE over the two-phase estimate's",
            "Section 5: best mix",
        ],
    ),
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=() if name == "talk" else pytest.mark.slow) for name in PAPERS],
)
def test_each_figure_of_a_paper_gets_its_verdict(name):
    found, expected = studies.reproduce(name, quick=True), EXPECTED[name]
    table = found.table
    verdicts = dict(zip(table["source"] + ": " + table["quantity"], table["verdict"], strict=True))
    assert len(verdicts) == expected.figures
    assert verdicts == (
        dict.fromkeys(verdicts, "agrees")
        | dict.fromkeys(expected.differ, "differs")
        | dict.fromkeys(expected.impossible, "cannot be reproduced")
    )
    assert ((table["verdict"] == "agrees") == (table["why"] == "")).all()
    assert hv.render(plot(found), backend="bokeh")
