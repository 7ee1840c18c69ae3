"""Kernel density estimates with a product kernel: exact density, draws, and a map from the cube."""

import copy
import math
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import special

from ...core.arrays import Array, chunks, inside
from ...core.errors import InputError, one_of
from ...core.progress import checkpoint
from .bandwidths import RULES, bandwidths
from .kernels import KERNELS

_CACHE_CELLS = 2**16
_GRID = 128


class KDE:
    """An equal mixture of product kernels.

    Parameters
    ----------
    centres : array_like
        An (n, d) array with a kernel's centre in each row.
    kernel : str
        The kernel's shape, such as `gaussian`.
    bandwidth : {'rule-of-thumb', 'leave-one-out', 'plug-in'} or array_like
        A rule, or the kernel's standard deviation: one number, or one for each coordinate.

    Attributes
    ----------
    bandwidth : ndarray
        The standard deviation in each coordinate.
    notes : tuple of str
        Says if the points had to be regularised.

    Examples
    --------
    >>> sampling.KDE([[0.0]], bandwidth=1).log_density(np.zeros((1, 1))).round(4)
    array([-0.9189])
    """

    def __init__(
        self,
        centres: ArrayLike,
        *,
        kernel: str = "gaussian",
        bandwidth: str | ArrayLike = "rule-of-thumb",
    ) -> None:
        self.centres = np.asarray(centres, dtype=float)
        if self.centres.ndim != 2 or not self.centres.size or not np.isfinite(self.centres).all():
            raise InputError("A KDE needs an (n, d) array of finite points.")
        self.kernel_name = one_of("kernel", kernel, KERNELS)
        self.notes: tuple[str, ...] = ()
        d = self.centres.shape[1]
        if isinstance(bandwidth, str):
            self.bandwidth = self._fitted_bandwidth(one_of("bandwidth", bandwidth, RULES))
        else:
            given = np.asarray(bandwidth, dtype=float).ravel()
            if len(given) not in (1, d) or not (np.isfinite(given) & (given > 0)).all():
                raise InputError(f"A bandwidth is one positive number, or {d} of them.")
            self.bandwidth = np.broadcast_to(given, d)

    def _fitted_bandwidth(self, rule: str) -> Array:
        widths = bandwidths(self.centres, rule, KERNELS[self.kernel_name])
        d = len(widths)
        rank = np.linalg.matrix_rank(self.centres - self.centres[0])
        if rank < d:
            self.notes = (
                f"The KDE's points span only {rank} of {d} dimensions, so it was regularised: "
                "every coordinate has a bandwidth of its own, and none is zero.",
            )
        return np.where(widths > 0, widths, widths.max() or 1.0)

    def marginal(self, coordinates: list[int]) -> Self:
        """The same estimate with the other coordinates integrated out."""
        kept = copy.copy(self)
        kept.centres, kept.bandwidth = self.centres[:, coordinates], self.bandwidth[coordinates]
        return kept

    def log_density(self, points: ArrayLike) -> Array:
        origin = self.centres.mean(axis=0)
        at = (np.atleast_2d(np.asarray(points, dtype=float)) - origin) / self.bandwidth
        centres = (self.centres - origin) / self.bandwidth
        summed = self._gaussian_sums if self.kernel_name == "gaussian" else self._product_sums
        return summed(at, centres) - np.log(self.bandwidth).sum() - math.log(len(centres))

    def _gaussian_sums(self, at: Array, centres: Array) -> Array:
        # −|a − c|²/2 as one matrix product, which is most of the speed.
        ones, half_square = np.ones(len(at)), 0.5 * np.square(at).sum(axis=1)
        left = np.column_stack([at, ones, -half_square])
        right = np.vstack([centres.T, -0.5 * np.square(centres).sum(axis=1), np.ones(len(centres))])
        sums, unit = np.empty(len(at)), np.ones(len(centres))
        for rows in chunks(len(at), len(centres), _CACHE_CELLS):
            checkpoint()
            exponents = left[rows] @ right
            # Clamped, since results near underflow are many times slower to compute.
            np.maximum(exponents, -600, out=exponents)
            sums[rows] = np.exp(exponents, out=exponents) @ unit
        logs = np.log(sums) - 0.5 * at.shape[1] * math.log(2 * math.pi)
        far = sums < 1e-200
        logs[far] = self._product_sums(at[far], centres)
        return logs

    def _product_sums(self, at: Array, centres: Array) -> Array:
        log_pdf, sums = KERNELS[self.kernel_name].log_pdf, np.empty(len(at))
        for rows in chunks(len(at), len(centres), _CACHE_CELLS):
            checkpoint()
            logs = sum(log_pdf(at[rows, j, None] - centres[:, j]) for j in range(at.shape[1]))
            sums[rows] = special.logsumexp(logs, axis=1)
        return sums

    def draw(self, n: int, rng: Generator) -> Array:
        noise = KERNELS[self.kernel_name].quantile(inside(rng.random((n, len(self.bandwidth)))))
        return self.centres[rng.integers(len(self.centres), size=n)] + self.bandwidth * noise

    def from_unit(self, u: Array) -> Array:
        """Invert one conditional distribution function after another.

        Unlike picking a centre first, this map is smooth, so it keeps QMC points even.
        """
        kernel, centres = KERNELS[self.kernel_name], self.centres / self.bandwidth
        points = np.empty(u.shape)
        for rows in chunks(len(u), max(len(centres), _GRID), _CACHE_CELLS):
            checkpoint()
            shares = np.full((rows.stop - rows.start, len(centres)), 1 / len(centres))
            for j, locations in enumerate(centres.T):
                points[rows, j] = self._quantiles(u[rows, j], shares, locations)
                if j + 1 < u.shape[1]:
                    logs = np.maximum(kernel.log_pdf(points[rows, j, None] - locations), -600)
                    shares *= np.exp(logs)
                    shares /= shares.sum(axis=1, keepdims=True)
        return points * self.bandwidth

    def _quantiles(self, u: Array, shares: Array, locations: Array) -> Array:
        """Each row's own mixture, inverted by Newton's method inside a bracket from a grid."""
        kernel, row = KERNELS[self.kernel_name], np.arange(len(u))
        near, far = np.abs(kernel.quantile(np.array([1e-3, 1e-17])))
        first, last = locations.min(), locations.max()
        grid = np.array([first - far, *np.linspace(first - near, last + near, _GRID), last + far])
        levels = shares @ kernel.cdf(grid - locations[:, None])
        cell = np.clip((levels < u[:, None]).sum(axis=1), 1, len(grid) - 1)
        low, high, below = grid[cell - 1], grid[cell], levels[row, cell - 1]
        rise = np.maximum(levels[row, cell] - below, 1e-300)
        x = low + (high - low) * np.clip((u - below) / rise, 0, 1)
        for _ in range(60):
            offsets = x[row, None] - locations
            miss = np.einsum("ij,ij->i", shares, kernel.cdf(offsets)) - u[row]
            slope = np.einsum("ij,ij->i", shares, np.exp(np.maximum(kernel.log_pdf(offsets), -300)))
            low, high = np.where(miss < 0, x[row], low), np.where(miss < 0, high, x[row])
            step = miss / slope
            newton = x[row] - step
            safe = (low <= newton) & (newton <= high)
            x[row] = np.where(safe, newton, (low + high) / 2)
            # Convergence is quadratic, so a step this small leaves an error near 1e-9.
            open_ = ~(safe & (np.abs(step) < 5e-5)) & (high - low > 1e-10)
            if not open_.any():
                break
            row, low, high, shares = row[open_], low[open_], high[open_], shares[open_]
        return x
