"""Words a screen's bounds for a back end that can scan pairs faster than the host, as a GPU can."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.backends.protocol import SCAN_BOUNDS
from gpualign.screens.requirements import EDITS, MATCHES, UNLIMITED, Requirements, Thresholds

# Shares go as whole numbers of 2^-30, lowered a little to leave room for the filter's own rounding.
_UNIT = 2**30 * (1 - 1e-9)


def scan_bounds(
    requirements: Requirements, thresholds: Thresholds, loosest: NDArray[np.int32]
) -> NDArray[Any]:
    """Returns SCAN_BOUNDS for each query, from its loosest limits against any of its targets."""
    bounds = np.zeros(len(thresholds), SCAN_BOUNDS)
    bounds["query"] = np.arange(len(thresholds))
    bounds["edits"] = np.where(loosest[:, EDITS] < UNLIMITED, loosest[:, EDITS], -1)
    if not requirements.is_distance:
        bounds["matches"] = loosest[:, MATCHES]
        bounds["share"] = thresholds.identities * requirements.target_share * _UNIT
        longest = thresholds.lengths if requirements.is_over_shorter else UNLIMITED
        bounds["longest_counted"] = longest
        bounds["identity"] = thresholds.identities * requirements.is_over_columns * _UNIT
    return bounds
