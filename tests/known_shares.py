"""Functions whose variance shares are known: each is (function, laws, first-order, total)."""

import warnings

import numpy as np
from SALib.analyze import sobol as analyse
from SALib.sample import sobol as design
from scipy import stats

from scenlab import sampling
from support import ishigami


def _ishigami():
    terms = np.array(
        [(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)]
    )
    first, second, joint = terms / terms.sum()
    laws = [stats.uniform(-np.pi, 2 * np.pi)] * 3
    return ishigami, laws, np.array([first, second, 0]), np.array([first + joint, second, joint])


def _product(factors, laws, variances):
    """A product of independent factors with mean 1 and these variances."""
    whole = np.prod(1 + variances)
    first = variances / (whole - 1)
    return lambda x: factors(x).prod(axis=1), laws, first, first * whole / (1 + variances)


def _sobol_g(a):
    return _product(
        lambda u: (np.abs(4 * u - 2) + a) / (1 + a),
        [stats.uniform()] * len(a),
        1 / (3 * (1 + a) ** 2),
    )


def _steps(laws, cuts, heights):
    """Each factor jumps by its height where its input passes its cut."""
    above = np.array([law.sf(cut) for law, cut in zip(laws, cuts, strict=True)])
    return _product(
        lambda x: 1 + heights * ((x > cuts) - above), laws, heights**2 * above * (1 - above)
    )


def _counts():
    laws = [stats.binom(3, 0.3), stats.poisson(4), stats.randint(1, 7), stats.bernoulli(0.9)] * 2
    means, variances = np.array([law.stats() for law in laws]).T
    return _product(lambda x: (1 + x / means) / 2, laws, variances / (2 * means) ** 2)


def _linear(slopes):
    shares = slopes**2 / (slopes @ slopes)
    return lambda z: z @ slopes, [stats.norm()] * len(slopes), shares, shares


KNOWN_SHARES = {
    "Ishigami": _ishigami(),
    "g-function of 8": _sobol_g(np.array([0, 1, 4.5, 9, 99, 99, 99, 99])),
    "g-function of 20": _sobol_g(np.arange(20.0)),
    "jumps in 5 normals": _steps(
        [stats.norm()] * 5, np.linspace(-0.8, 1.2, 5), 1.5 / np.arange(1, 6)
    ),
    "8 discrete inputs": _counts(),
    "20 fair coins": _steps([stats.bernoulli(0.5)] * 20, np.full(20, 0.5), np.full(20, 0.4)),
    "sum of 12 normals": _linear(np.linspace(1, 2, 12)),
}


def _problem(name):
    function, laws, first, total = KNOWN_SHARES[name]
    joint = sampling.Distribution.independent({f"x{j}": law for j, law in enumerate(laws)})
    return function, joint, np.append(first, total)


def anova_errors(name, n, seeds):
    """The errors of all shares, a row for each seed; whether each is covered; and the evaluations."""
    function, joint, truth = _problem(name)
    runs = [sampling.anova(function, joint, n=n, seed=seed, exact=False) for seed in seeds]
    shares = np.array([np.append(run.first_order, run.total) for run in runs])
    bounds = np.array([np.vstack([run.first_order_interval, run.total_interval]) for run in runs])
    covered = (bounds[..., 0] <= truth) & (truth <= bounds[..., 1])
    return shares - truth, covered, max(run.evaluations for run in runs)


def salib_errors(name, sizes, seeds):
    """SALib's errors without pairs, of shape (sizes, seeds, shares). A size is a number of base points."""
    function, joint, truth = _problem(name)
    d = joint.dimension
    cube = {"num_vars": d, "names": list(joint.names), "bounds": [[0, 1]] * d}
    errors = np.empty((len(sizes), len(seeds), 2 * d))
    for column, seed in enumerate(seeds):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            unit = design.sample(cube, max(sizes), calc_second_order=False, seed=seed)
        values = function(joint.from_unit(unit))
        for row, size in enumerate(sizes):
            found = analyse.analyze(
                cube, values[: size * (d + 2)], calc_second_order=False, num_resamples=2, seed=seed
            )
            errors[row, column] = np.append(found["S1"], found["ST"]) - truth
    return errors
