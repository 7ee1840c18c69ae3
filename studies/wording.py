"""The sentence that several studies end on: what a sampler is worth beside Monte Carlo."""

import math

from ..sampling.registry import label


def worth_sentence(name: str, error: float, plain_error: float) -> str:
    """How a sampler stands against Monte Carlo, whose error falls as 1/√n."""
    ratio = (plain_error / error) ** 2 if error > 0 else math.inf
    if ratio > 1e9:
        return f"{label(name)} is exact here, to rounding, where Monte Carlo is not."
    if ratio < 1.5:
        return f"{label(name)} does no better than Monte Carlo here."
    times = f"{float(f'{ratio:.2g}'):,g}" if ratio < 1e6 else "over a million"
    return f"Monte Carlo would need {times} times the samples to match {label(name)}."
