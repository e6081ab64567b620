"""Hands a screen's scans to a back end that is quicker at them, with bounds that it can check."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.protocol import SIEVE, Scan
from gpualign.screens.demand import EDITS, MATCHES, SLACK, UNLIMITED, Bars, Demand
from gpualign.sequences.work import Indices

Limits = Callable[[Indices], NDArray[np.int32]]  # of each query, against a target of such a length
_UNIT = 2**30 * (1 - 1e-9)  # of a share; it leaves room for the filter's own rounding


def scan_for(
    demand: Demand, bars: Bars, m: Indices, longest: int, limits: Limits, most: int
) -> Scan:
    """Each query's loosest limits, over the lengths that it could pass with."""
    shortest = m - _furthest(lambda by: limits(m - by), m)
    highest = m + _furthest(lambda by: limits(m + by), np.maximum(longest - m, 0))
    # Each limit only rises or only falls on either side of n = m.
    corners = np.stack([limits(n) for n in (shortest, m, highest)])
    edits, sieves = corners[..., EDITS].max(axis=0), np.zeros(len(bars), SIEVE)
    sieves["query"], sieves["edits"] = np.arange(len(bars)), np.where(edits < UNLIMITED, edits, -1)
    if not demand.is_distance:
        sieves["matches"] = corners[..., MATCHES].min(axis=0)
        sieves["share"] = bars.identities * demand.target_share * _UNIT
        sieves["of_most"] = m if demand.is_over_shorter else UNLIMITED
        sieves["identity"] = bars.identities * demand.is_over_columns * _UNIT
    shortest[corners[1, :, SLACK] < 0] = longest + 1
    return Scan(
        bars.queries,
        shortest.clip(0, longest + 1),
        highest.clip(0, longest),
        sieves,
        demand.free_ends,
        most,
    )


def _furthest(limits: Limits, most: Indices) -> Any:
    """The most, up to `most`, by which a length may differ and still allow a path."""
    found = np.zeros_like(most)
    for bit in reversed(range(int(most.max(initial=0)).bit_length())):
        tried = np.minimum(found + 2**bit, most)
        found = np.where(limits(tried)[:, SLACK] >= 0, tried, found)
    return found
