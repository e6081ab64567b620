"""The columns that follow from a path. The arithmetic serves one alignment or arrays of them."""

from typing import Any, NamedTuple

import numpy as np

from gpualign.results.traces import PATH_FIELDS
from gpualign.scoring.scheme import Scheme


class Ratio(NamedTuple):
    """A quotient, which is null where the denominator is 0."""

    numerator: Any
    denominator: Any

    def values(self) -> Any:
        """Returns the ratios, with -1 for null."""
        return np.where(self.denominator > 0, self.numerator / np.maximum(self.denominator, 1), -1)


def measure(path: Any, m: Any, n: Any, minus: Any, scheme: Scheme) -> dict[str, Any]:
    """Works out the columns from the PATH_FIELDS, which are of the other strand if `minus`."""
    found = dict(zip(PATH_FIELDS[:-1], path, strict=False))
    start, end = found["query_start"], found["query_end"]
    query_span, target_span = end - start, found["target_end"] - found["target_start"]
    paired = found["matches"] + found["mismatches"]
    step = scheme.step
    identity = scheme.settings["identity"]
    length = query_span + target_span - paired * step
    if identity == "aligned":
        columns = length
    elif identity == "full":
        columns = m + n - paired * step
    elif identity == "shorter":
        columns = (m // step + n - abs(m // step - n)) // 2
    else:
        columns = paired
    mirror = minus * (m - start - end)
    return found | {
        "query_start": start + mirror,
        "query_end": end + mirror,
        "query_length": m,
        "target_length": n,
        "length": length,
        "gaps": length - paired,
        "identity": Ratio(found["matches"], columns * (length > 0)),
        "query_coverage": Ratio(query_span, m),
        "target_coverage": Ratio(target_span, n),
    }
