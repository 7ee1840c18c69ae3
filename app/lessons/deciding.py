"""Lessons on finding a decision, and on how far to trust it."""

from .base import Lesson, Step

FARMER = Lesson(
    "The farmer",
    "What is lost by planning for an average year?",
    (2, 1),
    (
        Step("Predict", "page=points&model=farmer", "Three years."),
        Step("Look", "page=convergence&view=risk&model=farmer", "VSS."),
        Step("Explain", "page=convergence&view=risk&model=farmer", "EVPI."),
    ),
)

_LANDS = "page=convergence&model=lands&n=512&replications=6&samplers="
RATES = Lesson(
    "What a sample costs you",
    "How many scenarios does one more digit take?",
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
            f"page=points&{_CLUSTERED}&samplers=sobol,kmeans",
            "k-means replaces thousands of scenarios by 64 cluster centres, each weighted by its "
            "cluster. Will the optimal cost on those be too high, too low, or right on average?",
        ),
        Step(
            "Look",
            f"page=convergence&{_CLUSTERED}&samplers=sobol,kmeans",
            "Too low, at every size, and further off than Sobol points. It gives the same answer "
            "for every seed, so no spread warns you, and there is no error bar.",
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
            "Each cut is a tangent to the average of 50 fresh scenarios, and the cuts give a lower "
            "bound on the optimum. Here are four. After forty, where will the bound be?",
        ),
        Step(
            "Look",
            f"{_CUTS}40",
            "Far above the true optimum, so it is no lower bound at all. Each red cut passes above "
            "the true cost at the optimum. Press Play to add the cuts one by one.",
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
