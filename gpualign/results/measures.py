"""The columns that follow from a path. The arithmetic serves one alignment or arrays of them."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpualign.results.traces import PATH_FIELDS, runs_of
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import offsets_of


class Ratio(NamedTuple):
    """A quotient, which is null where the denominator is 0."""

    numerator: Any
    denominator: Any

    def values(self) -> Any:
        """Returns the ratios, with -1 for null."""
        return np.where(self.denominator > 0, self.numerator / np.maximum(self.denominator, 1), -1)


def measure(
    path: Any, m: Any, n: Any, minus: Any, scheme: Scheme, cigars: Any = None
) -> dict[str, Any]:
    """Works out the columns from the PATH_FIELDS, which are of the other strand if `minus`.

    Under --translate a codon is one column, which takes the `cigars` to count.
    """
    found = dict(zip(PATH_FIELDS[:-1], path, strict=False))
    (query_start, query_end), (target_start, target_end) = path[:2], path[2:4]
    query_span, target_span = query_end - query_start, target_end - target_start
    paired = found["matches"] + found["mismatches"]
    (down, across), identity = scheme.steps, scheme.settings["identity"]
    length = query_span + target_span - paired
    if scheme.translation is not None:
        length = _codon_columns(cigars, scheme).reshape(np.shape(length))[()]
    if identity == "aligned":
        columns = length
    elif identity == "full":
        columns = length + query_start // down + (m - query_end) // down
        columns = columns + target_start // across + (n - target_end) // across
    elif identity == "shorter":
        columns = (m // down + n // across - abs(m // down - n // across)) // 2
    else:
        columns = paired
    side, size = ("target", n) if scheme.translates_targets else ("query", m)
    start, end = found[f"{side}_start"], found[f"{side}_end"]
    mirror = minus * (size - start - end)
    return found | {
        f"{side}_start": start + mirror,
        f"{side}_end": end + mirror,
        "query_length": m,
        "target_length": n,
        "length": length,
        "gaps": length - paired,
        "identity": Ratio(found["matches"], columns * (length > 0)),
        "query_coverage": Ratio(query_span, m),
        "target_coverage": Ratio(target_span, n),
    }


def codons_in_runs(sizes: Any, operations: Any, scheme: Scheme) -> Any:
    """Returns the columns of each run. One or two bases that are left over make a column too."""
    return np.where(operations == ord("ID"[scheme.translates_targets]), (sizes + 2) // 3, sizes)


def _codon_columns(cigars: pa.Array, scheme: Scheme) -> Any:
    sizes, operations, firsts = runs_of(cigars)
    return np.diff(offsets_of(codons_in_runs(sizes, operations, scheme))[firsts])
