"""Our quick dataclasses compare, hash and print as those of the standard library do."""

from dataclasses import dataclass, field, replace
from itertools import product

import pytest

from gpualign.frozen import frozen, frozen_by_identity


def spans(decorator):
    @decorator
    class Span:
        name: str
        ends: tuple = field(default=(), repr=False)
        note: int = field(default=0, compare=False)

    made = [Span(*each) for each in product("ab", [(), (1, 2)], [0, 1])]
    return [*made, replace(made[0]), ("a", ())]


@pytest.mark.parametrize(("ours", "by_fields"), [(frozen, True), (frozen_by_identity, False)])
def test_they_behave_as_frozen_dataclasses(ours, by_fields):
    def behaviour(items):
        return list(map(repr, items)), [a == b for a, b in product(items, items)], len(set(items))

    assert behaviour(spans(ours)) == behaviour(spans(dataclass(frozen=True, eq=by_fields)))
