import pytest

from scenlab.app.state.parsing import named_groups
from scenlab.sampling import InputError


def test_groups_are_read_as_people_type_them():
    found = named_groups(" supply: a1, growth A1 ;links=x[0,1],x[1,0];")
    assert found == {"supply": ["a1", "growth A1"], "links": ["x[0,1]", "x[1,0]"]}
    assert named_groups(" ") == {}


@pytest.mark.parametrize("text", ["a1, a2", ": a1", "g: a1; g: a2"])
def test_a_group_needs_a_name_of_its_own(text):
    with pytest.raises(InputError, match="group"):
        named_groups(text)
