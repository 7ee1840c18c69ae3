"""A first-stage cut as `Training.cuts` reports it."""

from ...core.arrays import Array
from ...core.results import record
from ..forms.program import Program


@record
class SampledCut:
    """A first-stage cut at x, with some of the sampled costs that it averages.

    `standard_error` is NaN if the sampler's points are not independent.
    """

    x: Array
    value: float
    slope: Array
    standard_error: float
    samples: Array

    def unscaled(self, program: Program) -> "SampledCut":
        """In the user's units and the model's own sense."""
        unit = program.model.sign * program.cost_unit
        return SampledCut(
            program.unscaled(self.x),
            unit * self.value,
            unit * program.unscaled_slope(self.slope),
            program.cost_unit * self.standard_error,
            unit * self.samples,
        )
