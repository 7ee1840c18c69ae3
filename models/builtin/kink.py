"""Leövey and Römisch's example of how integration smooths a two-stage cost."""

import numpy as np

from ...sampling.distributions.distribution import Distribution
from ..linear import LinearModel
from ..stage import Kind, Stage, entry


def build() -> LinearModel:
    """The cost max(|ξ₁ − x₁|, ξ₂ − x₂): averaging over ξ₁ smooths it, and over ξ₂ does not.

    The distributions, the bounds on x and the price of x₂ are ours.
    """
    second = Stage.of(
        ["largest"],
        1,
        ["above x1", "below x1", "above x2"],
        np.ones((3, 1)),
        link=[[1, 0], [-1, 0], [0, 1]],
        row_lower=0,
        lower=-np.inf,
        random=[
            entry(Kind.RHS, 0, row=0),
            entry(Kind.RHS, 0, row=1, factor=-1),
            entry(Kind.RHS, 1, row=2),
        ],
    )
    return LinearModel(
        name="kink",
        distribution=Distribution.independent({"xi1": "normal(0, 1)", "xi2": "normal(0, 1)"}),
        stages=(Stage.of(["x1", "x2"], [0, 0.25], lower=-3, upper=3), second),
        example=(0, 0),
    )
