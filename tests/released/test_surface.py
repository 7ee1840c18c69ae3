from pathlib import Path

from released.surface import surface

RELEASED = Path(__file__).with_name("surface.txt")


def test_nothing_that_was_released_is_lost():
    released = set(RELEASED.read_text(encoding="utf-8").splitlines())
    assert len(released) > 1000
    assert sorted(released - surface()) == []
