"""Lessons on finding a decision, and on how far to trust it."""

from .base import Lesson, Step

_FARM = "page=model&model=farmer"
FARMER = Lesson(
    "The farmer",
    "What is lost by planning for an average year?",
    (2, 1),
    (
        Step(
            "Predict",
            f"{_FARM}&view=scenario&x=120,80,300&scenario=2",
            "For an average year the best plan is 120 acres of wheat, 80 of corn and 300 of beets. But "
            "yields may be 20% higher or lower. Is it still the best plan, on average over the three?",
        ),
        Step(
            "Look",
            _FARM,
            "No. Moving 50 acres from beets to wheat earns $1,150 more on average: the value of the "
            "stochastic solution (VSS). Yet that plan is not the best one for any single year.",
        ),
        Step(
            "Explain",
            f"{_FARM}&view=scenario&x=120,80,300&scenario=1",
            "In a good year the average plan overshoots the beet quota by 1,200 tons, which fetch $10 "
            "each and not $36. So good years gain less than bad years lose, and the mean year flatters it.",
        ),
        Step(
            "Explain",
            "page=convergence&view=risk&model=farmer",
            "Knowing the yields before planting would add $7,016 more: the expected value of perfect "
            "information (EVPI). No forecast is worth more than that. VSS takes only a better model.",
        ),
    ),
)

_LANDS = "page=convergence&model=lands&n=512&replications=6&samplers="
RATES = Lesson(
    "What a sample costs you",
    "How many scenarios do even points save?",
    (2, 2),
    (
        Step(
            "Predict",
            f"{_LANDS}mc",
            "Monte Carlo's error falls at a rate of about −1/2: four times the scenarios for half the "
            "error. To match 512 Sobol points, will it need twice as many, 20 times, or over 200 times?",
        ),
        Step(
            "Look",
            f"{_LANDS}mc,sobol",
            "Over 200 times, even at the low end of the interval. Sobol's line is lower, and also "
            "steeper, so the more accuracy you want the more it saves.",
        ),
        Step(
            "Explain",
            "page=variance&model=lands",
            "This cost is nearly a sum of one-variable terms: alone, the three demands explain over "
            "95% of its variance. Sobol points integrate each such term almost exactly.",
        ),
    ),
)

_CLUSTERED = "model=gbd&n=64"
CLUSTERS = Lesson(
    "Clusters look too cheap",
    "Is k-means a safe way to reduce scenarios?",
    (2, 1),
    (
        Step(
            "Predict",
            f"page=points&view=clusters&{_CLUSTERED}",
            "k-means replaces thousands of scenarios by 64 well-placed cluster centres, each with "
            "its cluster's weight. Will their optimal cost be nearer the truth than that of 64 "
            "Sobol points?",
        ),
        Step(
            "Look",
            f"page=convergence&{_CLUSTERED}&samplers=sobol,kmeans",
            "No: it is further off at every size, and always too low. It is the same for every "
            "seed, so no spread warns you, and there is no error bar.",
        ),
        Step(
            "Explain",
            f"page=compare&{_CLUSTERED}&replications=5",
            r"The cost is convex in the demands, so \(Q(\mathbb E\,\xi) \le \mathbb E\,Q(\xi)\) within "
            "each cluster (Jensen). A centre hides its cluster's bad days, so even one decision's "
            "cost comes out too low.",
        ),
    ),
)

_CUTS = "page=cuts&samplers=mc&n=50&iterations="
CUTS = Lesson(
    "One bad cut is for ever",
    "Do more iterations mend a sampled cut?",
    (2, 1),
    (
        Step(
            "Predict",
            f"{_CUTS}4",
            "Each cut is a tangent to the average of 50 fresh scenarios, so each is a little off. "
            "Together they should bound the optimum from below. Here are four: will forty average "
            "the noise out?",
        ),
        Step(
            "Look",
            f"{_CUTS}40",
            "No. The bound is far above the true optimum, so it is no lower bound at all. Each red "
            "cut passes above the true cost at the optimum. Press Play to add the cuts one by one.",
        ),
        Step(
            "Explain",
            "page=cuts&samplers=mc,sobol&n=2048",
            "The highest cut wins, so errors never average out: the worst one stays. Only sharper "
            "cuts help. With 2,048 Sobol points some are still red, but the bound is within 2%.",
        ),
    ),
)

_STOP = "page=convergence&view=sequential&model=gbd"
STOPPING = Lesson(
    "Knowing when to stop",
    "Two samples agree to 1%. Are you done?",
    (2, 2),
    (
        Step(
            "Predict",
            f"{_STOP}&samplers=mc&procedure=change",
            "This run doubles its sample until the optimal value changes by less than 1%. Is it then "
            "within 1% of the truth? Decide, then try a few seeds.",
        ),
        Step(
            "Look",
            f"{_STOP}&samplers=mc,sobol",
            "Often it is not: two noisy values can agree by luck. These runs stop instead when a 95% "
            "bound on the optimality gap is below 1%, and Sobol needs far fewer scenarios for that.",
        ),
        Step(
            "Explain",
            f"{_STOP}&samplers=mc,sobol&enlarge=2",
            "Each fresh sample has an optimum of its own, and the candidate loses something against "
            "it. On average that overstates the true gap, so an interval above it is a safe bound.",
        ),
    ),
)

_FUND = "page=model&view=scenario&model=college-fund&scenario="
STAGES = Lesson(
    "Many stages",
    "Why is the answer a policy, and not a plan?",
    (2, 2),
    (
        Step(
            "Predict",
            "page=model&model=college-fund",
            "Stocks grow by 25% or 6% a period, and bonds by 14% or 12%. Suppose that two bad periods "
            "have passed. For the last one, should these cautious parents hold stocks or bonds?",
        ),
        Step(
            "Look",
            f"{_FUND}8",
            "All in stocks. They have $64,000, so bonds are sure to miss the $80,000, while a good "
            "period for stocks just reaches it.",
        ),
        Step(
            "Look",
            f"{_FUND}3",
            "After one good period and one bad, they hold only bonds, which now make the goal certain. "
            "A decision depends on all that has happened and on nothing to come, so the lines form a tree.",
        ),
        Step(
            "Explain",
            "page=cuts&model=college-fund&samplers=sobol&n=16&iterations=24",
            r"A tree doubles with each period. SDDP never builds it: it learns the future value "
            r"\(V_t(x)\) of each stage's holdings by cuts, and here reaches the tree's optimum.",
        ),
    ),
)

_SPIKE = (
    "page=convergence&view=sequential&samplers=sobol&tolerance=0.05"
    "&edit.demand=uniform(0,200)&edit.price=discrete([1.5,30000],[0.9999,0.0001])"
)
CERTIFICATE = Lesson(
    "A false certificate",
    "Can a 95% bound be wrong almost every time?",
    (1, 2),
    (
        Step(
            "Predict",
            f"{_SPIKE}&procedure=gap",
            "One day in 10,000, a paper sells for $30,000 and not $1.50. A plain sampled 95% bound says "
            "that this run's order is within 5% of the best. Over many seeds, how often is that true?",
        ),
        Step(
            "Look",
            _SPIKE,
            "Hardly ever. That run orders about 70 papers. The best order is 159, at a cost of "
            "−278, and 70 loses over 20% of that. Scenlab's own certificate, shown here, does find "
            "an order within 5%.",
        ),
        Step(
            "Explain",
            f"{_SPIKE}&procedure=gap&enlarge=2",
            "Back to the plain bound. It measures how much the scenarios that it drew disagree. None of "
            "them held the rare day, so they agree, and the bound is small for the wrong problem.",
        ),
        Step(
            "Explain",
            f"{_SPIKE}&enlarge=2",
            "The distribution is known, so Scenlab visits its rare outcomes on purpose, and counts them "
            "with their true weights. No bound can see a risk that your distribution leaves out.",
        ),
    ),
)
