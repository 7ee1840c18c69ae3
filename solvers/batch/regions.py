"""Sorting a batch of points into polyhedra that share their faces. This is the hot loop."""

import numpy as np

from ...core.arrays import Array, chunks

_WORD = 64


class CriticalRegions:
    """Region k is where `slopes[t] @ point ≥ floor[t]` for every test t in `members[k]`.

    The last test must always hold: it pads the rows of `members`.
    """

    def __init__(self, slopes: Array, floor: Array, members: Array) -> None:
        constant: Array = np.count_nonzero(slopes, axis=1) == 0
        alive = np.flatnonzero(~(constant & (floor > 0))[members].any(axis=1))
        members = np.where(constant[members[alive]], len(floor) - 1, members[alive])
        needed, renumbered = np.unique(members, return_inverse=True)
        self.slopes, self.floor = slopes[needed], floor[needed, None]
        self.members = renumbered.reshape(members.shape)
        self.regions = np.append(-1, alive)
        codes = np.arange(1, len(self.regions))
        self.planes = [np.flatnonzero(codes >> bit & 1) for bit in range(len(alive).bit_length())]

    def first_passed(self, points: Array) -> Array:
        """For each column of `points`, the first region that holds it, or −1."""
        count, tests = points.shape[1], len(self.floor)
        if not self.planes:
            return np.full(count, -1)
        found = np.empty(count, dtype=np.intp)
        for part in chunks(count, tests, 2**21):
            size = part.stop - part.start
            passed = np.zeros((tests, -(-size // _WORD) * _WORD), dtype=bool)
            for piece in chunks(size, tests, 2**16):
                here = points[:, part][:, piece]
                # BLAS is slow on an outer product.
                heights = self.slopes * here if len(here) == 1 else self.slopes @ here
                np.greater_equal(heights, self.floor, out=passed[:, piece])
            # From here a point is one bit, so the regions cost little beside that one product.
            inside = np.bitwise_and.reduce(
                np.packbits(passed, axis=1).view(np.uint64)[self.members], axis=1
            )
            inside[1:] &= ~np.bitwise_or.accumulate(inside, axis=0)[:-1]
            code = np.zeros(size, dtype=np.uint16)
            for bit, plane in enumerate(self.planes):
                bits = np.bitwise_or.reduce(inside[plane], axis=0).view(np.uint8)
                code += np.unpackbits(bits, count=size) * np.uint16(1 << bit)
            self.regions.take(code, out=found[part], mode="clip")
        return found
