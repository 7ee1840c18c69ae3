"""Named groups of variables, as groups of the cube's coordinates."""

from collections.abc import Iterable, Mapping

from ...core.errors import InputError, listing, one_of
from ..distributions.distribution import Distribution

Groups = Mapping[str, str | Iterable[str]]
#: Each group's name and the positions of its inputs. Every input is in exactly one.
Partition = dict[str, list[int]]


def partition(distribution: Distribution, groups: Groups | None) -> Partition:
    """The groups in their order, and then each input that is in none, on its own."""
    if not isinstance(groups, Mapping | None):
        raise InputError("Give the groups by name, as in {'demand': ['d1', 'd2']}.")
    found = {str(name): _inputs(distribution, name, own) for name, own in (groups or {}).items()}
    taken: dict[int, str] = {}
    for name, inputs in found.items():
        for index in inputs:
            if taken.setdefault(index, name) != name:
                raise InputError(
                    f"{distribution.inputs[index]} is in both {taken[index]} and {name}, but "
                    "groups must not overlap."
                )
    for index, name in enumerate(distribution.inputs):
        if index not in taken:
            while name in found:
                name += " (alone)"
            found[name] = [index]
    return found


def _inputs(distribution: Distribution, group: str, members: str | Iterable[str]) -> list[int]:
    given = (
        list(members)
        if isinstance(members, Iterable) and not isinstance(members, str)
        else [members]
    )
    if not given:
        raise InputError(f"The group {group} is empty.")
    names = {name for member in given for name in _meant(distribution, member)}
    inputs, start = [], 0
    for part in distribution.parts:
        inside = [name for name in part.names if name in names]
        if inside and len(inside) < len(part.names):
            outside = [name for name in part.names if name not in names]
            raise InputError(
                f"The group {group} has {listing(inside, 3)} but not {listing(outside, 3)}: they "
                "are drawn together, and shares add up only for independent groups."
            )
        inputs += [start + k for k, name in enumerate(part.inputs) if inside or name in names]
        start += len(part.inputs)
    return inputs


def _meant(distribution: Distribution, member: object) -> list[str]:
    """A variable, an input, or all the entries of a vector such as `demand`."""
    known = (*distribution.names, *distribution.inputs)
    if not isinstance(member, str):
        raise InputError(f"A group lists variables by name, such as '{known[0]}', not {member!r}.")
    if member in known:
        return [member]
    entries = [name for name in distribution.names if name.startswith(f"{member}[")]
    return entries or [one_of("variable", member, list(dict.fromkeys(known)))]
