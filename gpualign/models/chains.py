"""The best chain in a partial order: alignment at its most general."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from gpualign.errors import InputError

MOST_ELEMENTS = 30_000  # Every two are compared in Python, so this many take several minutes.


class Chain(NamedTuple):
    weight: float
    elements: list[Any]


def best_chain(
    elements: Iterable[Any],
    precedes: Callable[[Any, Any], bool],
    weight: Callable[[Any], float],
    gap: Callable[[Any, Any], float],
    *,
    local: bool = False,
    first: Any = None,
    last: Any = None,
) -> Chain:
    """Returns the chain of the greatest weight in a partial order.

    A chain p1 < p2 < ... weighs the sum of `weight(p)` less the sum of `gap(p, next)`.

    Args:
        elements: The things to choose from.
        precedes: A strict partial order of them.
        weight: The gain for taking an element.
        gap: The cost of going from one element to the next.
        local: Whether the chain may start and stop anywhere, or be empty.
        first: Where a global chain starts, by default at the first of `elements`.
        last: Where it ends, by default at the last.

    Example:
        >>> best_chain([1, 2, 3, 6], lambda a, b: a != b and b % a == 0, float, lambda a, b: 1)
        Chain(weight=8.0, elements=[1, 3, 6])
    """
    items = list(elements)
    if len(items) > MOST_ELEMENTS:
        raise InputError(
            f"{len(items):,} elements are past the limit of {MOST_ELEMENTS:,}. Thin them out."
        )
    try:
        origin = 0 if first is None else items.index(first)
        goal = len(items) - 1 if last is None else items.index(last)
    except ValueError:
        raise InputError("`first` and `last` must be among the elements.") from None

    # An element has more predecessors than any of them has, so this order is a valid one.
    ranks = [sum(bool(precedes(other, item)) for other in items) for item in items]
    # The weight up to each element, and the element before it.
    best: dict[int, tuple[float, int | None]] = {}
    for k in sorted(range(len(items)), key=ranks.__getitem__):
        item = items[k]
        ways: list[tuple[float, int | None]] = [(0, None)] if local or k == origin else []
        before = (p for p in best if precedes(items[p], item))
        ways += [(best[p][0] - gap(items[p], item), p) for p in before]
        if ways:
            total, previous = max(ways, key=lambda way: way[0])
            best[k] = total + weight(item), previous

    if local:
        goal = max(best, key=lambda k: best[k][0], default=-1)
        if goal not in best or best[goal][0] <= 0:
            return Chain(0, [])
    elif goal not in best:
        raise InputError("No chain leads from the first element to the last.")
    indices: list[int] = [goal]
    while (previous := best[indices[-1]][1]) is not None:
        indices.append(previous)
    return Chain(best[goal][0], [items[k] for k in reversed(indices)])
