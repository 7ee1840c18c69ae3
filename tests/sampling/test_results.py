import math

import pytest

from scenlab.core.results import plus_minus


@pytest.mark.parametrize(
    ("value", "half_width", "text"),
    [
        (-233.3094, 2.013, "-233.3 ± 2.0"),
        (24642.32, 131.7, "24,642 ± 132"),
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (-0.0001, 0.5, "0.00 ± 0.50"),
        (2.5, math.nan, "2.5"),
    ],
)
def test_a_value_shows_no_more_places_than_its_error(value, half_width, text):
    assert plus_minus(value, half_width) == text
