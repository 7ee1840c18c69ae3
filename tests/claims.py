"""What each lesson and each page's default headline claims. `app/test_claims.py` tries them.

A claim is a function of one seed's pages. It gives a truth value for each thing that is said, whose
first word tells how often it must hold.
"""

import numpy as np

from scenlab import models, sampling, solvers
from scenlab.app.lessons import LESSONS
from scenlab.core.rates import worth

CLAIMS = {}
NEWSVENDOR = models.load("newsvendor").truth
# Its expected recourse cost at the best order, from the closed form of the optimum.
RECOURSE = NEWSVENDOR.objective - NEWSVENDOR.x[0]


def claims(*names):
    return lambda function: CLAIMS.update(dict.fromkeys(names, function))


def rows(table):
    """By sampler, at the largest size."""
    return {row["sampler"]: row for row in table.to_dict("records")}


def error_ratio(race, name):
    errors = rows(race.table)
    return errors["mc"]["error"] / errors[name]["error"]


def holds(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


def true_gap(x):
    """Of the newsvendor, by quadrature."""
    return x[0] + NEWSVENDOR.expected_cost(x) - NEWSVENDOR.objective


@claims("farmer")
def _(page):
    plans, good_year, farmer = page(2), page(3), models.load("farmer")
    years = farmer.distribution.support().values
    bad, average, good = sorted(good_year.costs)
    alone = [solvers.solve(farmer, [year]).x for year in years]
    return {
        "always the mean plan": np.allclose(plans.naive.x, [120, 80, 300]),
        "always 50 acres move": np.allclose(plans.best.x - plans.naive.x, [50, 0, -50]),
        "always VSS": round(plans.loss.value) == 1150,
        "always best for no one year": not any(np.allclose(x, plans.best.x) for x in alone),
        "always beyond the quota": np.allclose(good_year.decisions["sell[3]"][2], 1200),
        "always good years gain less": good - average < average - bad,
        "always EVPI": round(page(4).information.evpi) == 7016,
    }


@claims("clumps")
def _(page):
    even = {name: (page(2).counts(name, 4, 4) == 4).all() for name in ("mc", "lhs", "sobol")}
    rates = page(4).rates
    return {
        "always only Sobol": even == {"mc": False, "lhs": False, "sobol": True},
        "always even edges": all(
            (page(2).counts("lhs", *s) == 4).all() for s in [(16, 1), (1, 16)]
        ),
        "always any shape": all((page(3).counts("sobol", *s) == 4).all() for s in [(2, 8), (8, 2)]),
        "always about -1/2": abs(rates["mc"] + 0.5) < 0.1 and abs(rates["lhs"] + 0.5) < 0.1,
        "always much faster": rates["sobol"] < -0.75,
    }


@claims("rates")
def _(page):
    study = page(2)
    top = rows(study.table.sort_values("n"))
    return {
        "95% a rate of -1/2": abs(study.rates["mc"] + 0.5) <= study.rate_margins["mc"],
        "always over 200 times": worth(top["sobol"], top["mc"]).low > 200,
        "always steeper": study.rates["sobol"] < study.rates["mc"],
        "usually clearly so": study.rates_differ("sobol", "mc"),
        "always nearly a sum": page(3).shares.first_order.sum() > 0.95,
    }


@claims("clusters")
def _(page):
    study, race = page(2), page(3, ("sobol", "kmeans"))
    clustered, even = (study.table.query(f"sampler == '{s}'") for s in ("kmeans", "sobol"))
    return {
        "always too low": (clustered["mean"] < study.truth).all(),
        "always further off": (clustered["error"].values > even["error"].values).all(),
        "always one cost too low": rows(race.table)["kmeans"]["estimate"] < race.reference,
    }


@claims("shares")
def _(page):
    shares, guess = page(2).shares.first_order, page(3).chosen
    return {
        "always 91% and 7%": [round(100 * s.sum()) for s in (shares[:2], shares[2:])] == [91, 7],
        "always the stars": sorted(page(2).chosen.important) == [0, 1],
        "always two demands first": min(guess.important[:2]) >= 2,
        "always no star for a2": 1 not in guess.important,
        "always 16%": round(100 * page(4).shares.first_order[2:].sum()) == 16,
    }


@claims("factors")
def _(page):
    principal, cholesky = page(2).shares, page(3).shares
    process, u = models.load("production").distribution, np.full((2, 200), 0.5)
    u[1, 0] = 0.9
    moved = np.diff(process.from_unit(u), axis=0)[0]
    demands = [at for at, name in enumerate(process.names) if name.startswith("demand")]
    return {
        "always a handful": principal.truncation_dimension <= 6,
        "always most in the first": principal.first_order[0] > 0.5,
        "always the whole path": abs(np.sign(moved[demands]).sum()) == len(demands) == 100,
        "always over 50": cholesky.truncation_dimension > 50,
    }


@claims("tail")
def _(page):
    race, stuck = page(2).comparison, page(4, ("mcmc-is-qmc",)).run.chains
    return {
        "always off by over 10%": rows(race.table)["mc"]["error"] > 0.1 * abs(race.reference),
        "always tenfold": error_ratio(race, "mcmc-is-qmc") > 10,
        "95% unbiased": holds(page(2).estimate, race.reference),
        "always accepted": stuck.acceptance_rate > 0.9,
        "usually disagreeing": stuck.r_hat > 2,
    }


@claims("many")
def _(page):
    return {
        "always tenfold in two": error_ratio(page(1).comparison, "mcmc-is-qmc") > 10,
        "always not in twenty": error_ratio(page(2).comparison, "mcmc-is-qmc") < 10,
        "always disagreeing": page(2).run.chains.r_hat > 1.2,
        "always a fiftieth": error_ratio(page(3).comparison, "tilted") > 50,
    }


@claims("ruin")
def _(page):
    naive, run = page(1), page(2).run
    return {
        "always one in a hundred": 0.005 < run.plan.probabilities[run.plan.critical] < 0.02,
        "always the worst": page(2).critical_outcomes.startswith("the worst"),
        "always no gain blindly": naive.saving.low <= 1,
        "always over ten times": page(2).saving.value > 10,
        "always over 90%, but not all": 0 < run.screen.miss_rate < 0.1,
    }


@claims("race")
def _(page):
    even = rows(page(2, ("control-variates", "sobol", "mcmc-is-qmc")).table)
    heavy = rows(page(3, ("sobol", "mcmc-is-qmc")).table)
    return {
        "always by far": 3 * even["sobol"]["error"] < even["mcmc-is-qmc"]["error"],
        "always better still": even["control-variates"]["error"] < even["sobol"]["error"],
        "always turned round": heavy["mcmc-is-qmc"]["error"] < heavy["sobol"]["error"],
    }


@claims("cuts")
def _(page):
    noisy, sharp = page(2), page(3, ("sobol",))
    return {
        "always far above": noisy.trainings["mc"].objective > 0.7 * noisy.truth,
        "always red cuts": noisy.removes_optimum("mc").any(),
        "95% some still red": sharp.removes_optimum("sobol").any(),
        "95% within 2%": abs(sharp.trainings["sobol"].objective / sharp.truth - 1) < 0.02,
    }


@claims("stages")
def _(page):
    """The decisions are those of Birge and Louveaux's table."""
    stocks, bonds = (page(2).decisions[f"held[{asset}]"][3] for asset in range(2))
    worst, mixed, cuts = page(2).chosen, page(3).chosen, LESSONS["stages"].steps[3].query
    # The page also traces the true curve, which takes ten times as long.
    options = {"n": int(cuts["n"]), "iterations": int(cuts["iterations"]), "stop": "iterations"}
    fund = models.load("college-fund")
    bound = solvers.sddp(fund, sampler="sobol", seed=page.args[1], **options).objective
    return {
        "always all in stocks": np.allclose([stocks[worst], bonds[worst]], [64, 0], atol=1e-4),
        "always only bonds": np.allclose([stocks[mixed], 1.12 * bonds[mixed]], [0, 80], atol=1e-4),
        "95% the optimum": abs(bound / fund.truth.objective - 1) < 1e-3,
    }


@claims("stopping")
def _(page):
    hasty, runs = page(1), page(2).runs
    return {
        "often over 1% off": abs(hasty.runs["mc"].objective / hasty.truth - 1) > 0.01,
        "always certified": all(run.certified for run in runs.values()),
        "95% fewer": runs["sobol"].evaluations < runs["mc"].evaluations,
        "95% a safe bound": runs["mc"].lower_bound <= hasty.truth <= runs["mc"].upper_bound,
    }


@claims("certificate")
def _(page):
    margin = 1.5 * 0.9999 + 30000 * 0.0001 - 0.1
    best = 200 * (1 - 0.9 / margin)

    def cost(x):
        return 0.9 * x - margin * (x - x * x / 400)

    plain, audited = (page(slide).runs["sobol"] for slide in (1, 2))
    return {
        "always the best order": (round(best), round(cost(best))) == (159, -278),
        "always stopped": plain.converged and audited.certified,
        "95% about 70, and over 20% lost": 55 < plain.x[0] < 85
        and cost(plain.x[0]) > 0.8 * cost(best),
        "95% within the 5%": cost(audited.x[0]) < 0.95 * cost(best),
        "95% within its bound": cost(audited.x[0]) - cost(best) <= audited.gap_bound,
    }


# The default headlines, by page and view.


@claims("model problem")
def _(page):
    mean_order = np.array([100 * np.exp(0.5)])
    return {"always the VSS": abs(page().loss.value / true_gap(mean_order) - 1) < 0.2}


@claims("model averages")
def _(page):
    found = page(1, ("mc", "sobol"))
    return {"95% Sobol misses less": found.misses("sobol").mean() < found.misses("mc").mean()}


@claims("model distribution")
def _(page):
    found = page()
    median = np.median(found.model.values[:, found.at])
    return {"always the median demand of 100": abs(median / 100 - 1) < 0.01}


@claims("model scenario")
def _(page):
    found, order = page(), NEWSVENDOR.x[0]
    demand, price = found.scenarios[found.chosen]
    cost = 0.9 * order - max(price - 0.1, 0) * min(demand, order)
    return {"always its cost": np.isclose(found.costs[found.chosen], cost)}


@claims("points scatter", "points projections")
def _(page):
    empty = {name: np.mean(page().counts(name, 16, 16) == 0) for name in page().samples}
    return {
        "always only Sobol fills all": min(empty["mc"], empty["lhs"]) > 0.25 > empty["sobol"] == 0
    }


@claims("points discrepancy")
def _(page):
    found = page(1, ("mc", "sobol"))
    rates, margins = found.rates, found.rate_margins
    return {
        "95% a rate of -1/2": abs(rates["mc"] + 0.5) <= margins["mc"],
        "always Sobol is faster": rates["sobol"] + margins["sobol"] < rates["mc"] - margins["mc"],
    }


@claims("points clusters")
def _(page):
    found = page().reduction
    return {
        "always the mean": np.allclose(found.reduced.mean.values, found.pool.mean.values),
        "always less variance": (page().kept < 1).all(),
    }


@claims("importance chains", "importance tilted", "importance control-variates", "importance auto")
def _(page):
    found = page(1, ("mc",))
    return {
        "95% the interval holds": holds(found.estimate, RECOURSE),
        "always the smaller error": error_ratio(found.comparison, found.estimate.sampler) > 1,
        "usually clearly so": "Monte Carlo would need" in found.summary(),
    }


@claims("variance shares")
def _(page):
    demand, price = page().shares.total
    return {"always the price": price > demand, "95% clearly": "most is price" in page().summary()}


@claims("variance padding")
def _(page):
    demand, price = page().to_frame()["effect"]
    return {"95% the price gains most": price < min(demand, 0)}


@claims("convergence value")
def _(page):
    study = page(1, ("mc", "sobol"))
    top = rows(study.table.sort_values("n"))
    # The page picks Sobol from two rivals, and allows for that.
    saving = worth(top["sobol"], top["mc"], contenders=2)
    return {
        "95% a clear saving": saving.low > 1,
        "95% Sobol is steeper": study.rates["sobol"] < study.rates["mc"],
        "always never clearly flatter": study.rates["sobol"] < study.rates["mc"]
        or "no clear difference" in study.summary(),
    }


@claims("convergence gap")
def _(page):
    gaps = page(1, ("mc", "sobol"))
    top = rows(gaps.table)
    return {
        "always by the closed form": gaps.source == "closed form",
        "always Sobol decides better": top["sobol"]["gap"] < top["mc"]["gap"],
        "usually clearly so": "clearly the least" in gaps.summary(),
        "95% a rate of -1": abs(gaps.rates["mc"] + 1) <= gaps.rate_margins["mc"],
    }


@claims("convergence sequential")
def _(page):
    runs = page(1, ("mc", "sobol")).runs
    return {
        "always stopped": all(run.certified for run in runs.values()),
        "usually Sobol first": runs["sobol"].evaluations < runs["mc"].evaluations,
        "95% a safe bound": true_gap(runs["sobol"].x) <= runs["sobol"].gap_bound,
    }


@claims("convergence risk")
def _(page):
    low, high = page().information.intervals["vss"]
    mean, tail = page().frontier.table[["mean", "cvar"]].diff().sum()
    return {
        "95% the VSS": low <= true_gap(np.array([100 * np.exp(0.5)])) <= high,
        "always a trade": mean > 0 > tail,
    }


@claims("cuts cuts")
def _(page):
    found = page(1, ("mc", "sobol"))
    plain, even = (found.trainings[name].objective - found.truth for name in ("mc", "sobol"))
    return {"95% past the optimum": plain > 0, "95% Sobol is nearer": abs(even) < abs(plain)}


@claims("strata strata")
def _(page):
    return {
        "95% the interval holds": holds(page().estimate, RECOURSE),
        "always the profitable tail": "the best" in page().summary(),
        "always a clear saving": page().saving.low > 1,
    }


@claims("compare race")
def _(page):
    race = page(1, ("mc", "sobol", "tilted"))
    errors = rows(race.table)
    saving = worth(errors[race.recommended], errors["mc"], len(sampling.SAMPLERS) - 1)
    return {
        "95% one that seeks the tail": race.recommended == "tilted" and "tail" in race.reason,
        "always a clear saving": saving.low > 1,
    }


@claims("compare decisions")
def _(page):
    gaps = page(1, ("mc", "sobol", "tilted"))
    found = rows(gaps.table)
    return {
        "always Monte Carlo is last": list(found)[-1] == "mc",
        "95% clearly behind the best": gaps.table["high"].iloc[0] < found["mc"]["low"],
    }
