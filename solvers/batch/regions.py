"""Point location: which critical region holds each point of a batch.

A critical region is the polyhedron of parameters on which one basis is optimal (Gal and Nedoma,
Multiparametric linear programming, 1972). Regions share most of their faces, so each inequality is
evaluated once, and the results are combined as bits. Most of a large batch's time is spent here.
"""

import numpy as np

from ...core.arrays import Array, chunks

_WORD = 64


class CriticalRegions:
    """Region k is where `slopes[t] @ point ≥ rhs[t]` for every test t in `members[k]`.

    The last test must always hold: it pads the rows of `members`.
    """

    def __init__(self, slopes: Array, rhs: Array, members: Array) -> None:
        constant: Array = np.count_nonzero(slopes, axis=1) == 0
        nonempty = np.flatnonzero(~(constant & (rhs > 0))[members].any(axis=1))
        members = np.where(constant[members[nonempty]], len(rhs) - 1, members[nonempty])
        needed, renumbered = np.unique(members, return_inverse=True)
        self.slopes, self.rhs = slopes[needed], rhs[needed, None]
        self.members = renumbered.reshape(members.shape)
        self.regions = np.append(-1, nonempty)
        codes = np.arange(1, len(self.regions))
        self.bit_planes = [
            np.flatnonzero(codes >> bit & 1) for bit in range(len(nonempty).bit_length())
        ]

    def locate(self, points: Array) -> Array:
        """For each column of `points`, the first region that holds it, or −1."""
        count, tests = points.shape[1], len(self.rhs)
        if not self.bit_planes:
            return np.full(count, -1)
        found = np.empty(count, dtype=np.intp)
        for part in chunks(count, tests, 2**21):
            size = part.stop - part.start
            passed = np.zeros((tests, -(-size // _WORD) * _WORD), dtype=bool)
            for piece in chunks(size, tests, 2**16):
                some = points[:, part][:, piece]
                # BLAS is slow on an outer product.
                activities = self.slopes * some if len(some) == 1 else self.slopes @ some
                np.greater_equal(activities, self.rhs, out=passed[:, piece])
            # With one bit for each point, the regions cost little compared with the product above.
            inside = np.bitwise_and.reduce(
                np.packbits(passed, axis=1).view(np.uint64)[self.members], axis=1
            )
            inside[1:] &= ~np.bitwise_or.accumulate(inside, axis=0)[:-1]
            # Each point is now in at most one region, whose number is assembled bit by bit.
            code = np.zeros(size, dtype=np.uint16)
            for bit, plane in enumerate(self.bit_planes):
                bits = np.bitwise_or.reduce(inside[plane], axis=0).view(np.uint8)
                code += np.unpackbits(bits, count=size) * np.uint16(1 << bit)
            self.regions.take(code, out=found[part], mode="clip")
        return found
