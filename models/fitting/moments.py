"""Moments of weighted rows. `rows` is (rows, variables), and the `weights` sum to 1."""

import numpy as np

from ...core.arrays import Array
from ...sampling.distributions.marginals import checked_probabilities


def weights_of(rows: Array, probabilities: Array | None) -> Array:
    return checked_probabilities(probabilities, len(rows))


def deviations(rows: Array, weights: Array) -> Array:
    """Each column's standard deviation. That of a constant is exactly 0."""
    return np.sqrt(weights @ (rows - weights @ rows) ** 2) * (np.ptp(rows, axis=0) > 0)


def standardised(rows: Array, weights: Array) -> Array:
    """With mean 0 and variance 1 in each column. A constant becomes 0."""
    sds = deviations(rows, weights)
    return (rows - weights @ rows) / np.where(sds > 0, sds, np.inf)


def correlations(left: Array, right: Array, weights: Array) -> Array:
    """Of each column of `left` with each of `right`. A constant has 0."""
    return standardised(left, weights).T @ (weights[:, None] * standardised(right, weights))


def main_axis_order(rows: Array) -> Array:
    """Along the first principal component, so that even points pick an even spread of rows."""
    standard = standardised(rows, np.full(len(rows), 1 / len(rows)))
    if len(rows) < rows.shape[1]:  # The smaller of the two Gram matrices is the quicker.
        axis = standard.T @ np.linalg.eigh(standard @ standard.T)[1][:, -1]
    else:
        axis = np.linalg.eigh(standard.T @ standard)[1][:, -1]
    return np.argsort(standard @ axis * np.sign(axis[np.argmax(np.abs(axis))]), kind="stable")
