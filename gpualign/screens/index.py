"""What the screens keep of one set of targets, from one set of queries to the next."""

import threading
from collections.abc import Callable

import numpy as np

from gpualign.backends.machine import threads_for
from gpualign.context import Context
from gpualign.native import native_module
from gpualign.screens.costs import INDEX_COST, SCAN_COST
from gpualign.screens.requirements import Requirements
from gpualign.sequences.encoded import EncodedSet
from gpualign.workers import poll

Keys = tuple[int, int]  # An index has keys of (word length, 0) or of (0, deletions).


class TargetIndex:
    """The targets in order of group and length, and their words once those repay the work."""

    def __init__(self, context: Context, targets: EncodedSet) -> None:
        module, packed, threads = native_module(), targets.packed, threads_for(context.options)
        module.find_codes(packed.codes, is_present := np.zeros(256, bool), threads)
        required = Requirements(context.scheme, context.request, np.flatnonzero(is_present))
        self.requirements = required
        self.native = module.Screen(
            required.native(module),
            context.scheme.matching,
            required.gains,
            required.losses,
            packed.codes,
            packed.offsets,
            np.zeros(len(packed), np.int64) if targets.groups is None else targets.groups,
            threads,
        )
        self.has_words = False
        self.turn = threading.Lock()  # One call takes all the threads.
        self._is_for_itself = False  # Such words serve only the targets themselves as queries.
        self._scans_left = INDEX_COST * len(packed.codes) / SCAN_COST

    @staticmethod
    def of(context: Context, targets: EncodedSet) -> "TargetIndex":
        key = TargetIndex, context.scheme, context.request, threads_for(context.options)
        return targets.derived(key, lambda: TargetIndex(context, targets))

    def consider(self, cells: float, keys: Callable[[], Keys | None], is_itself: bool) -> None:
        """Indexes the words as soon as the scans that they would have saved come to their cost."""
        self._scans_left -= cells
        self.has_words &= is_itself or not self._is_for_itself
        if not self.has_words and self._scans_left < 0 and (chosen := keys()):
            with self.turn:  # Another thread may be screening, or have done this meanwhile.
                if not self.has_words:
                    self.native.build_index(*chosen, is_itself, poll)
                    self._is_for_itself, self.has_words = is_itself, True
