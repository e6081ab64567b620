"""Every place in a text where the whole pattern ends within an edit distance (Sellers)."""

import numpy as np
from numpy.typing import NDArray


def ends_within(
    pattern: NDArray[np.uint8], text: NDArray[np.uint8], limit: int, matching: NDArray[np.bool_]
) -> NDArray[np.int64]:
    indices = np.arange(len(text) + 1)
    distances = np.zeros_like(indices)  # an occurrence may start anywhere
    for letter in pattern:
        row = distances + 1
        row[1:] = np.minimum(row[1:], distances[:-1] + ~matching[letter, text])
        # Each text letter that is passed over costs 1.
        distances = np.minimum.accumulate(row - indices) + indices
    return np.flatnonzero(distances <= limit)
