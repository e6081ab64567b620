"""A set of sequences that is ready to be aligned, as queries or as targets."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpualign.sequences.packed import Packed
from gpualign.sequences.records import Records, array_of, first_copies, letters_and_offsets
from gpualign.sequences.work import Indices

Derived = TypeVar("Derived")
_MOST_DERIVED = 4  # A prepared set may meet any number of thresholds, each with its own index.
NO_GROUP = -1  # A sequence of no group is in no pair, not even with itself.


@dataclass(frozen=True, eq=False)
class EncodedSet:
    """Records with their encoded letters, and all that has been worked out about them."""

    records: Records
    packed: Packed
    groups: Indices | None = None  # A pair counts only if its two sequences are equal in these.
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.packed)

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of letters and of sequences, to which E-values refer."""
        return len(self.packed.codes), len(self.packed)

    def take(self, rows: Indices) -> "EncodedSet":
        groups = None if self.groups is None else self.groups[rows]
        return EncodedSet(self.records.take(rows), self.packed.take(rows), groups)

    def grouped_as(self, other: "EncodedSet") -> "EncodedSet":
        """Numbers the records' groups as the other set does, which may be this one."""
        if (names := self.records.groups) is None:
            return self
        known = pc.unique(other.records.groups).drop_null()
        numbers = pc.index_in(names, known.filter(pc.not_equal(known, ""))).fill_null(NO_GROUP)
        return replace(self, groups=np.asarray(numbers, np.int64))

    def derived(self, key: Hashable, make: Callable[[], Derived]) -> Derived:
        """Returns what `make` builds from this set, such as an index. The latest are kept."""
        found = self._derived.get(key)
        if found is None:
            found = self._derived.setdefault(key, make())  # Of two threads, the first one's stands.
            for oldest in list(self._derived)[:-_MOST_DERIVED]:
                self._derived.pop(oldest, None)
        return cast(Derived, found)

    @cached_property
    def names(self) -> pa.LargeStringArray:
        return self.records.names()

    @cached_property
    def first_namesakes(self) -> Indices:
        """For each record, the index of the first that has its id."""
        return first_copies(self.names)

    @cached_property
    def by_group(self) -> tuple[Indices, Indices]:
        """The indices in order of group, and for each its group and index as one number."""
        if self.groups is None:
            return (order := np.arange(len(self))), order
        order = np.argsort(self.groups, kind="stable")
        return order, self.groups[order] * 2**32 + order

    @cached_property
    def dictionary(self) -> tuple[NDArray[np.int32] | None, pa.StringArray]:
        """Each record's index among the distinct ids, or None if all differ; and those ids."""
        if self.records.ids is None:
            return None, self.records.numbered(np.arange(len(self)), pa.string())
        firsts, ids, numbers = self.first_namesakes, self.names, None
        if not (is_first := firsts == np.arange(len(firsts))).all():
            ids, numbers = ids.filter(is_first), np.cumsum(is_first, dtype=np.int32)[firsts] - 1
        return numbers, array_of(*letters_and_offsets(ids), pa.string())
