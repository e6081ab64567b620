"""Looks at a finished split for the leaks that its links cannot see, and warns of them."""

import numpy as np

from gpualign.errors import counted, warn
from gpualign.graphs.balance import DROPPED
from gpualign.graphs.linked_set import LinkedSet
from gpualign.runs.missed_links import Members, MissedLinks, may_miss_links
from gpualign.screens.contained import NO_PARTNER, ContainedIndex
from gpualign.sequences.work import Indices


def warn_of_leaks(run: LinkedSet, parts: Indices, names: list[str]) -> None:
    """`parts` has each valid row's part, as a number among the `names`."""
    own, is_kept = np.full(len(run.set), DROPPED), parts != DROPPED
    own[run.valid.of_rows[is_kept]] = parts[is_kept, None]  # Each sequence gets its row's part.
    if run.context.request.group_by:
        _warn_of_copies(run, own)
    if not may_miss_links(run.context):
        return
    missed = MissedLinks(run.context, run.tally)
    ends = _fragments(run, own)
    example = run.set.names.take(ends[:, :1].ravel()).to_pylist()
    missed.add_fragments(ends.shape[1], "sequence", "a sequence of another part", example)
    is_unseen = ~np.isin(np.arange(len(own)), ends)
    for part in reversed(range(1, len(names))):  # The last is usually the test set.
        queries = Members(run.set, np.flatnonzero((own == part) & is_unseen))
        others = Members(run.set, np.flatnonzero((own != part) & (own != DROPPED)))
        whose = f"sequences of the part {names[part]!r} have a relative in another part"
        if not missed.sample(queries, others, whose):
            break
    missed.warn()


def _warn_of_copies(run: LinkedSet, parts: Indices) -> None:
    kept = np.flatnonzero((parts != DROPPED) & (run.set.packed.lengths > 0))
    kinds = run.set.packed.first_copies[kept]
    spread = np.unique(kinds << 32 | parts[kept]) >> 32
    if len(twice := np.unique(spread[1:][spread[1:] == spread[:-1]])):
        columns = " --together ".join(run.context.request.group_columns)
        warn(
            f"Equal sequences are in two parts ({counted(len(twice), 'case')}, such as "
            f"{run.set.names[twice[0]].as_py()[:60]!r}), since --group-by compares only within "
            f"a group. Drop it, and to keep each group in one part, pass --together {columns}."
        )


def _fragments(run: LinkedSet, parts: Indices) -> Indices:
    """Returns both ends of some pairs across parts, of which one lies within the other."""
    order = np.argsort(parts, kind="stable")[(parts == DROPPED).sum() :]
    by_part = run.finder.subset(order)
    later = np.searchsorted(parts[order], parts[order], "right")
    partners = ContainedIndex(run.context, by_part).partners(by_part, later)
    found = np.flatnonzero(partners != NO_PARTNER)
    return np.asarray(order[np.array([found, partners[found]])])
