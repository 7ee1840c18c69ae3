"""Lessons on estimating the expected cost of one decision."""

from .base import Lesson, Step

_BOXES = "page=points&n=64&grid="
CLUMPS = Lesson(
    "Random is not even",
    "Can 64 points put four in every box?",
    (2, 3),
    (
        Step(
            "Predict",
            f"{_BOXES}squares&samplers=mc&enlarge=1",
            "Sixty-four random points fall into sixteen boxes: four a box, on average. (The "
            "headline counts a finer grid.) Will a Latin hypercube or Sobol points put exactly four "
            "in every box?",
        ),
        Step(
            "Look",
            f"{_BOXES}squares",
            "Sobol does. The Latin hypercube evens out each coordinate alone, as the bars along its "
            "edges show, but not the boxes. Change the seed in the sidebar: it is no luck.",
        ),
        Step(
            "Look",
            f"{_BOXES}wide boxes",
            "The same points, in boxes of another shape. Sobol's counts are still all equal: it is "
            "a digital net, built to balance every such grid at once.",
        ),
        Step(
            "Explain",
            "page=points&view=discrepancy&n=512",
            "An average's error is at most the points' discrepancy times the cost's variation. For "
            r"random points and the Latin hypercube it falls about as \(n^{-1/2}\), and for Sobol "
            "much faster.",
        ),
    ),
)

_APL1P = "page=variance&model=apl1p"
SHARES = Lesson(
    "Two variables out of five",
    "Which uncertainty drives a power plant's cost?",
    (2, 1),
    (
        Step(
            "Predict",
            "page=model&model=apl1p",
            "A utility has two unreliable generators and three uncertain demands. Which of the five "
            "random variables make its cost vary most: the availabilities, or the demands?",
        ),
        Step(
            "Look",
            f"{_APL1P}&enlarge=1",
            "The two availabilities alone hold 91% of the variance, and the three demands 7%. So the "
            "availabilities deserve a padded sampler's best points, and get the stars.",
        ),
        Step(
            "Look",
            f"{_APL1P}&ranking=heuristic-1&enlarge=4",
            "Shares are dear, so Drew's heuristics guess them from the duals. Here Heuristic 1 "
            "guesses wrong: it ranks two demands first, and leaves out generator 2.",
        ),
        Step(
            "Explain",
            f"{_APL1P}&x=1000,1000&enlarge=1",
            "Shares belong to a decision, and the cost of an outage grows with the capacity lost. "
            "With the smallest generators allowed, the demands' share doubles, to 16%.",
        ),
    ),
)

_PRODUCTION = "page=variance&model=production&n=64"
FACTORS = Lesson(
    "200 variables, a few that count",
    "Why do Sobol points work in 200 dimensions?",
    (1, 2),
    (
        Step(
            "Predict",
            "page=points&view=paths&model=production&samplers=mc&n=16",
            "A scenario here is 100 periods of demand and price: 200 correlated variables, made from "
            "200 independent factors. How many factors explain 99% of the cost's variance?",
        ),
        Step(
            "Look",
            f"{_PRODUCTION}&enlarge=3",
            "A handful, if the factors are principal components. The first alone holds most of "
            "the variance: it moves the whole path up or down.",
        ),
        Step(
            "Explain",
            f"{_PRODUCTION}&factor=cholesky&enlarge=3",
            "Cholesky's factors give the same distribution, one period's shock at a time, and now it "
            "takes over 50. Sobol points are most even in their first coordinates, so put what "
            "matters there.",
        ),
    ),
)

_RARE = "page=importance&distribution=rare-event&variant=mcmc-is-qmc&samplers=mc&n=2048"
TAIL = Lesson(
    "The cost hides in the tail",
    "What if the mean comes from days that you never draw?",
    (2, 1),
    (
        Step(
            "Predict",
            "page=points&distribution=rare-event&samplers=mc&n=2048&enlarge=2",
            "On rare days this newsvendor's price is enormous, far beyond the top of the plot. Will "
            "the average over these 2,048 random days come within 1% of the true expected cost?",
        ),
        Step(
            "Look",
            _RARE,
            "Seldom: Monte Carlo is typically off by over 10%. Here the enormous prices lie at low "
            "scores, where it hardly ever draws. The chains go there, and sampling after them cuts "
            "the error more than tenfold.",
        ),
        Step(
            "Explain",
            f"{_RARE}&enlarge=3",
            r"Points come from a density \(g\) that leans towards the cost, and each counts with the "
            r"weight \(f/g\), where \(f\) is the true density. So the estimate stays unbiased.",
        ),
        Step(
            "Look",
            f"{_RARE}&chain=random-walk&step=0.01",
            "With tiny steps a chain accepts over 90% of its moves, and goes nowhere. The chains then "
            "disagree, and their R-hat is usually above 2. High acceptance is no sign of health.",
        ),
    ),
)

_TITLES = "page=importance&distribution=rare-event&products=10&samplers=mc&n=2048"
MANY = Lesson(
    "Tails in many variables",
    "Does importance sampling survive twenty variables?",
    (3, 2),
    (
        Step(
            "Predict",
            _RARE,
            "With one title and two variables, the chains cut Monte Carlo's error more than tenfold. Now "
            "the vendor stocks ten titles, each with its own demand and price. Will they still?",
        ),
        Step(
            "Look",
            f"{_TITLES}&variant=mcmc-is-qmc",
            "No. The chains disagree, and a KDE of their few states cannot cover twenty dimensions. "
            "One weight for all the variables multiplies their noise, and most of the gain is gone.",
        ),
        Step(
            "Look",
            f"{_TITLES}&view=tilted",
            "Tilting fits a simple, wide density in a few pilot rounds that walk out to the tail. Its "
            "error is under a fiftieth of Monte Carlo's (last plot). Press Play to see the rounds.",
        ),
        Step(
            "Explain",
            f"{_TITLES}&view=tilted&enlarge=3",
            r"The cost is a sum over titles, \(\sum_k Q_k(\xi_k)\), so each term gets a weight "
            r"\(f_k / g_k\) from its own two variables. The titles' noise then adds, and does not multiply.",
        ),
    ),
)

_INSURER = "page=strata&model=insurer"
RUIN = Lesson(
    "Rare and ruinous",
    "How do you find the one scenario in a hundred that matters?",
    (2, 2),
    (
        Step(
            "Predict",
            f"{_INSURER}&search=naive",
            "In about one scenario in a hundred, an insurer does terribly or is ruined (red). "
            "Evaluating scenarios blindly to find those gains nothing. How much would a classifier "
            "that spots them save?",
        ),
        Step(
            "Look",
            _INSURER,
            "Plain sampling needs over ten times the evaluations for the same error. The filter "
            "scores cheap, unevaluated scenarios, and catches over 90% of the terrible ones (middle "
            "plot).",
        ),
        Step(
            "Explain",
            f"{_INSURER}&enlarge=2",
            "It does miss some, marked ×. So a known share of the scenarios below the threshold is "
            "evaluated too, and weighted up. A poor filter then costs precision, and adds no bias.",
        ),
    ),
)

RACE = Lesson(
    "No sampler wins everywhere",
    "Does importance sampling beat even points?",
    (2, 1),
    (
        Step(
            "Predict",
            "page=variance&model=gbd",
            "This airline's cost is a sum of five terms, each in one route's demand, with no far "
            "tail. Which will estimate it better: Sobol points, or MCMC importance sampling?",
        ),
        Step(
            "Look",
            "page=compare&model=gbd&n=1024&replications=5",
            "Sobol, by far (left plot). On a sum, evening out each variable alone removes most of "
            "the error, while the chains' weights only add noise. Control variates, which fit the "
            "five terms, do better still.",
        ),
        Step(
            "Explain",
            "page=compare&distribution=rare-event&n=1024&replications=5",
            "With a heavy tail the order turns round: even points still miss the rare days, and "
            "MCMC-IS with QMC beats Sobol. The cost's shape decides, so race before a long run.",
        ),
    ),
)
