import numpy as np

from scenlab import models
from scenlab.studies.reports.point_sets import mean_paths


def test_monte_carlos_mean_path_misses_by_sigma_over_root_n():
    model, n = models.load("production"), 64
    variance = model.sample(2**14, "sobol", seed=1).var(axis=0).mean()
    squares = [mean_paths(model, ["mc"], n, seed).errors["mc"] ** 2 for seed in range(40)]
    assert abs(np.mean(squares) - variance / n) < 4 * np.std(squares, ddof=1) / np.sqrt(40)
