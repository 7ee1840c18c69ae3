"""Small programs on which some choice of units once went wrong.

A random entry is (kind, row, column, random variable, factor).
"""

from dataclasses import replace
from math import inf

import numpy as np

from scenlab.models.linear import LinearModel
from scenlab.models.stage import ENTRY, Kind, Stage
from scenlab.sampling import Distribution


def later(cost, matrix, **more):
    columns, rows = [f"y{j}" for j in range(len(cost))], [f"r{i}" for i in range(len(matrix))]
    return Stage.of(columns, cost, rows, matrix, **more)


def model(laws, prices, *stages, maximise=False):
    """The first stage buys between −4 and 5 of each good, and at most 6 in all."""
    names, ones = [f"x{j}" for j in range(len(prices))], np.ones((1, len(prices)))
    first = Stage.of(names, prices, ["budget"], ones, row_upper=6, lower=-4, upper=5)
    law = Distribution.independent({f"v{k}": table for k, table in enumerate(laws)})
    return LinearModel(name="small", distribution=law, stages=(first, *stages), maximise=maximise)


def varied(program, random, **changes):
    """With other random entries in its second stage."""
    first, second = program.stages
    second = replace(second, random=np.array(random, dtype=ENTRY), **changes)
    return replace(program, stages=(first, second))


STATE_AT_A_BOUND = model(
    [{-2: 0.224, 0: 0.369, 2: 0.407}, {-1: 0.361, 1: 0.146, 2: 0.493}],
    [0, -1, 1],
    later(
        [3, 1, 0, 1, 9, 9, 9, 9, 9, 9],
        [
            [2, -1, 0, -1, 1, 0, 0, -1, 0, 0],
            [-1, -2, 2, 2, 0, 1, 0, 0, -1, 0],
            [-2, 0, 1, 0, 0, 0, 1, 0, 0, -1],
            [1, 0, 0, 0, 0, 0, 0, 0, 0, 0],
            [0, 0, 1, 0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 1, 0, 0, 0, 0, 0, 0],
        ],
        link=[[-1, 0, 0], [1, 0, 0], [-2, 0, -1], [0, 0, 0], [0, 0, 0], [0, 0, 0]],
        row_lower=[1, -inf, 0, -20, -20, -20],
        row_upper=[inf, -2, inf, 20, 20, 20],
        lower=[-inf, 1, -inf, 0, 0, 0, 0, 0, 0, 0],
        upper=[5, 6, 5, inf, inf, inf, inf, inf, inf, inf],
        random=[(Kind.CONSTANT, 0, 0, 0, -0.5), (Kind.COST, 0, 3, 0, 0.25)],
    ),
    later(
        [3, 9, 9, 9, 9, 9, 9, 9, 9],
        [
            [0, 1, 0, 0, 0, -1, 0, 0, 0],
            [1, 0, 1, 0, 0, 0, -1, 0, 0],
            [-2, 0, 0, 1, 0, 0, 0, -1, 0],
            [1, 0, 0, 0, 1, 0, 0, 0, -1],
            [1, 0, 0, 0, 0, 0, 0, 0, 0],
        ],
        link=[
            [0, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, -1],
            [0, -2, 0, 0, 0, -2, 2, -2, 2, 0, 0, 1, -2],
            [0, 1, 0, 0, -2, -2, 0, 0, -2, 0, 0, -1, 2],
            [0, -1, 1, -1, 0, -1, 0, 1, 2, 0, 1, 1, -2],
            [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        ],
        row_lower=[1, 3, -3, -2, -20],
        row_upper=[inf, 3, -1, -2, 20],
        lower=[-inf, 0, 0, 0, 0, 0, 0, 0, 0],
        upper=inf,
        random=[(Kind.LOWER, 0, 0, 1, 0.25), (Kind.RHS, 3, 0, 1, 0.5)],
    ),
    maximise=True,
)
BOUNDS_THAT_BARELY_MOVE = [
    model(
        [{-2: 0.243, 0: 0.381, 2: 0.376}],
        [-2, -1, 2],
        later(
            [-2, -3, 9, 9],
            [[2, 0, 1, -1], [1, 0, 0, 0], [0, 1, 0, 0]],
            link=[[0, 0, 0], [0, 0, 0], [0, 0, 0]],
            row_lower=[3, -20, -20],
            row_upper=[5, 20, 20],
            lower=[-inf, 0, 0, 0],
            upper=inf,
            random=[(Kind.UPPER, 0, 1, 0, 0.5), (Kind.UPPER, 0, 0, 0, 0.25)],
            constant=2,
        ),
        maximise=True,
    ),
    model(
        [{-1: 0.618, 0: 0.175, 2: 0.207}, {-1: 0.097, 1: 0.498, 2: 0.405}],
        [2, -2, -2],
        later(
            [-2, 9, 9],
            [[2, 1, -1], [1, 0, 0]],
            link=[[-2, -2, 2], [0, 0, 0]],
            row_lower=[0, -20],
            row_upper=[2, 20],
            lower=[-inf, 0, 0],
            upper=[5, inf, inf],
            random=[
                (Kind.CONSTANT, 0, 0, 0, -0.5),
                (Kind.LINK, 0, 0, 0, -0.5),
                (Kind.LOWER, 0, 0, 1, 0.25),
                (Kind.LINK, 0, 2, 1, 0.25),
            ],
        ),
        maximise=True,
    ),
    model(
        [{-1: 0.544, 0: 0.205, 2: 0.251}, {-2: 0.467, -1: 0.244, 0: 0.289}],
        [2, -2, 0],
        later(
            [2, 2, 2, -3, -2, 9, 9, 9, 9, 9, 9],
            [
                [0, 2, 0, 0, 2, 1, 0, 0, -1, 0, 0],
                [0, -2, 0, 2, 2, 0, 1, 0, 0, -1, 0],
                [0, 0, 0, 2, -2, 0, 0, 1, 0, 0, -1],
                [0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0],
                [0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0],
            ],
            link=[[0, 0, 0], [0, 2, 0], [0, -2, 2], [0, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0]],
            row_lower=[-inf, -inf, 0, -20, -20, -20, -20],
            row_upper=[3, 1, inf, 20, 20, 20, 20],
            lower=[-3, -inf, -inf, 0, -inf, 0, 0, 0, 0, 0, 0],
            upper=[4, inf, inf, inf, inf, inf, inf, inf, inf, inf, inf],
            random=[
                (Kind.UPPER, 0, 3, 0, -0.5),
                (Kind.COST, 0, 3, 0, 0.25),
                (Kind.LOWER, 0, 2, 1, 0.25),
                (Kind.LINK, 1, 0, 1, -0.5),
            ],
            constant=1,
        ),
        maximise=True,
    ),
]
BOUNDS_THAT_MOVE = [
    model(
        [{-2: 0.523, 0: 0.275, 1: 0.202}],
        [-2, -1, -2],
        later(
            [1, 9, 9, 9, 9],
            [[-1, 1, 0, -1, 0], [0, 0, 1, 0, -1]],
            link=[[1, 0, 2], [2, -1, 0]],
            row_lower=[0, -inf],
            row_upper=[2, -3],
            lower=[-3, 0, 0, 0, 0],
            upper=[4, inf, inf, inf, inf],
            random=[(Kind.LOWER, 0, 0, 0, 0.25), (Kind.MATRIX, 1, 0, 0, 0.25)],
            constant=2,
        ),
        maximise=True,
    ),
    model(
        [
            {-2: 0.38, -1: 0.355, 0: 0.265},
            {-1: 0.175, 1: 0.28, 2: 0.545},
            {0: 0.333, 1: 0.443, 2: 0.224},
        ],
        [1],
        later(
            [-1, 9, 9, 9, 9, 9, 9],
            [[0, 1, 0, 0, -1, 0, 0], [0, 0, 1, 0, 0, -1, 0], [-2, 0, 0, 1, 0, 0, -1]],
            link=[[1], [0], [0]],
            row_lower=[3, -inf, -1],
            row_upper=[inf, -3, inf],
            lower=[-3, 0, 0, 0, 0, 0, 0],
            upper=[4, inf, inf, inf, inf, inf, inf],
            random=[
                (Kind.CONSTANT, 0, 0, 0, 0.25),
                (Kind.LOWER, 0, 0, 0, 0.25),
                (Kind.COST, 0, 0, 1, 0.25),
                (Kind.RHS, 0, 0, 1, -0.5),
                (Kind.CONSTANT, 0, 0, 2, -0.5),
                (Kind.UPPER, 0, 0, 2, 0.25),
            ],
            constant=2,
        ),
    ),
    model(
        [{-1: 0.415, 0: 0.1, 2: 0.485}],
        [-1, -2],
        later(
            [-1, -3, -1, -1, -3, 9, 9, 9, 9],
            [
                [0, 0, -1, 1, 0, 1, 0, -1, 0],
                [0, -1, 1, 0, -1, 0, 1, 0, -1],
                [1, 0, 0, 0, 0, 0, 0, 0, 0],
                [0, 1, 0, 0, 0, 0, 0, 0, 0],
                [0, 0, 0, 1, 0, 0, 0, 0, 0],
                [0, 0, 0, 0, 1, 0, 0, 0, 0],
            ],
            link=[[0, 1], [2, 0], [0, 0], [0, 0], [0, 0], [0, 0]],
            row_lower=[0, 1, -20, -20, -20, -20],
            row_upper=[inf, inf, 20, 20, 20, 20],
            lower=[-inf, -inf, 1, -inf, -inf, 0, 0, 0, 0],
            upper=[inf, inf, 6, 5, 5, inf, inf, inf, inf],
            random=[(Kind.UPPER, 0, 0, 0, 0.25), (Kind.RHS, 1, 0, 0, 0.25)],
            constant=1,
        ),
        maximise=True,
    ),
]
# Bases are stored only if the matrix is fixed, so these have other random entries.
BOUNDS_THAT_MOVE_UNDER_BUNCHING = [
    varied(
        replace(BOUNDS_THAT_MOVE[0], maximise=False),
        [(Kind.COST, 0, 0, 0, 0.25), (Kind.LINK, 1, 2, 0, 0.5)],
        cost=np.array([2.0, 9, 9, 9, 9]),
    ),
    varied(
        BOUNDS_THAT_MOVE[1],
        [
            (Kind.UPPER, 0, 0, 0, 0.25),
            (Kind.COST, 0, 0, 0, 0.25),
            (Kind.COST, 0, 0, 1, 0.25),
            (Kind.RHS, 0, 0, 1, -0.5),
            (Kind.UPPER, 0, 0, 2, -0.5),
            (Kind.COST, 0, 0, 2, 0.25),
        ],
    ),
    varied(BOUNDS_THAT_MOVE[2], [(Kind.COST, 0, 0, 0, 0.25), (Kind.RHS, 1, 0, 0, 0.25)]),
]
DEGENERATE = model(
    [{0: 0.386, 1: 0.495, 2: 0.119}],
    [0, 2],
    later(
        [-1, 0, 9, 9, 9, 9, 9, 9],
        [
            [0, 0, 1, 0, 0, -1, 0, 0],
            [-2, 0, 0, 1, 0, 0, -1, 0],
            [2, 0, 0, 0, 1, 0, 0, -1],
            [1, 0, 0, 0, 0, 0, 0, 0],
            [0, 1, 0, 0, 0, 0, 0, 0],
        ],
        link=[[-1, 2], [0, -1], [0, 0], [0, 0], [0, 0]],
        row_lower=[-1, -inf, 1, -20, -20],
        row_upper=[inf, -2, inf, 20, 20],
        lower=0,
        upper=inf,
        random=[(Kind.UPPER, 0, 1, 0, -0.5), (Kind.RHS, 1, 0, 0, 0.5)],
        constant=2,
    ),
)
NO_RIGHT_HAND_SIDES = model(
    [{-2: 0.535, 1: 0.219, 2: 0.246}],
    [-2, -2],
    later(
        [3, 2, -2, 0, 9, 9, 9, 9, 9, 9, 9, 9],
        [
            [0, -1, -1, 0, 1, 0, 0, 0, -1, 0, 0, 0],
            [0, -2, 0, -1, 0, 1, 0, 0, 0, -1, 0, 0],
            [0, 1, 2, -1, 0, 0, 1, 0, 0, 0, -1, 0],
            [0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, -1],
            [1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
            [0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
            [0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0],
            [0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0],
        ],
        link=[[1, 0], [-1, -2], [0, 0], [0, 0], [0, 0], [0, 0], [0, 0], [0, 0]],
        row_lower=[-inf, 0, -inf, 0, -20, -20, -20, -20],
        row_upper=[0, inf, 1, inf, 20, 20, 20, 20],
        lower=[0, 0, 0, -inf, 0, 0, 0, 0, 0, 0, 0, 0],
        upper=[inf, inf, inf, 5, inf, inf, inf, inf, inf, inf, inf, inf],
        random=[(Kind.CONSTANT, 0, 0, 0, 0.5), (Kind.RHS, 1, 0, 0, 0.25)],
        constant=2,
    ),
)
UNBOUNDED_BEFORE_ITS_CUTS = model(
    [{-1: 0.45, 0: 0.363, 1: 0.187}, {-2: 0.362, 0: 0.299, 1: 0.339}],
    [2, 0, -1],
    later(
        [0, 0, 0, -1, 9, 9, 9, 9],
        [
            [0, 0, 2, 2, 1, 0, -1, 0],
            [2, 0, 0, -1, 0, 1, 0, -1],
            [1, 0, 0, 0, 0, 0, 0, 0],
            [0, 0, 1, 0, 0, 0, 0, 0],
        ],
        link=[[1, 0, 0], [-2, 1, 2], [0, 0, 0], [0, 0, 0]],
        row_lower=[-inf, 1, -20, -20],
        row_upper=[3, inf, 20, 20],
        lower=[0, -3, -inf, 1, 0, 0, 0, 0],
        upper=[inf, 4, inf, 6, inf, inf, inf, inf],
        random=[(Kind.LINK, 1, 0, 0, 0.25), (Kind.LINK, 0, 2, 0, 0.25)],
        constant=1,
    ),
    later(
        [0, 0, 9, 9, 9, 9, 9, 9, 9, 9],
        [
            [0, 0, 1, 0, 0, 0, -1, 0, 0, 0],
            [0, 1, 0, 1, 0, 0, 0, -1, 0, 0],
            [0, 0, 0, 0, 1, 0, 0, 0, -1, 0],
            [-1, 0, 0, 0, 0, 1, 0, 0, 0, -1],
            [0, 1, 0, 0, 0, 0, 0, 0, 0, 0],
        ],
        link=[
            [2, 0, -1, 0, 0, -2, 0, 0, 0, 0, 0],
            [2, 2, 2, 0, 0, 2, 2, 0, 0, -2, 2],
            [-2, -1, -2, 0, 0, 0, 0, 0, 0, 0, 0],
            [-2, 2, -1, 0, 0, 1, 0, 0, 2, -1, -2],
            [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        ],
        row_lower=[-inf, 1, 0, 3, -20],
        row_upper=[0, 1, 2, 3, 20],
        lower=[-3, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        upper=[4, inf, inf, inf, inf, inf, inf, inf, inf, inf],
        random=[(Kind.LINK, 1, 6, 1, 0.25), (Kind.RHS, 3, 0, 1, 0.5)],
    ),
    maximise=True,
)
