"""How well chains mix. Each function takes states over (step, chain, coordinate)."""

import numpy as np

from ...core.arrays import Array


def autocorrelation(states: Array) -> Array:
    """By lag and coordinate, about the common mean, so that chains which disagree count as slow."""
    steps = len(states)
    spectrum = np.fft.rfft(states - states.mean(axis=(0, 1)), 2 * steps, axis=0)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[:steps].mean(axis=1)
    return np.divide(covariance, covariance[0], np.ones_like(covariance), where=covariance[0] > 0)


def effective_draws(states: Array) -> Array:
    """The effective sample size of each coordinate, by Geyer's initial positive sequence."""
    steps, chains, _ = states.shape
    correlation = autocorrelation(states)[: steps // 2 * 2]
    pairs = correlation[0::2] + correlation[1::2]
    time = 2 * (pairs * np.logical_and.accumulate(pairs > 0)).sum(axis=0) - 1
    return steps * chains / np.maximum(time, 1)


def r_hat(states: Array) -> Array:
    """Gelman and Rubin's ratio on chains split in half: near 1 when the halves agree."""
    half = len(states) // 2
    split = np.concatenate([states[:half], states[half : 2 * half]], axis=1)
    within, between = split.var(axis=0, ddof=1).mean(axis=0), split.mean(axis=0).var(axis=0, ddof=1)
    ratio = np.divide(between, within, np.full_like(within, np.inf), where=within > 1e-20)
    return np.sqrt((half - 1) / half + ratio)
