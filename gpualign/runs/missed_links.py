"""Warns of the fragments and shared domains that the global links of `split` and `purge` miss."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.context import Context
from gpualign.errors import counted, held_warnings, warn
from gpualign.formats.inputs import Input
from gpualign.native import has_compiled_module
from gpualign.options import Options, Request
from gpualign.plans.steps import Tally
from gpualign.runs.held_set import HeldSet
from gpualign.runs.run import Recipe
from gpualign.runs.search import Search
from gpualign.scoring.alphabets import DNA, TEXT
from gpualign.screens.contained import NO_PARTNER, ContainedIndex
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.records import Records
from gpualign.sequences.row_sequences import RowSequences
from gpualign.sequences.work import Indices

_EVALUE = 1e-5
_TWILIGHT = 0.4  # A threshold up to this one is meant to part relatives of any degree.
_FEWEST_CELLS = 10**8  # A sample may always take these 5 ms or so.
_FEWEST_SAMPLED, _MOST_SAMPLED = 5, 200


class Members(NamedTuple):
    """Some sequences of a set."""

    whole: EncodedSet
    indices: Indices

    @property
    def letters(self) -> int:
        return int(self.whole.packed.lengths[self.indices].sum())

    @property
    def records(self) -> Records:
        return replace(self.whole.records, carried=None).take(self.indices)

    def as_input(self) -> Input:
        some = self.records
        return Input((Records(some.source, some.letters, some.names(), groups=some.groups),))


def may_miss_links(context: Context) -> bool:
    """Says whether a job has the default links, of whole sequences by identity or by edits."""
    scheme, filters = context.scheme, context.request.filters
    is_global = scheme.settings["mode"] == "global" and not scheme.free_ends
    is_usual = scheme.settings["identity"] == "aligned" and scheme.alphabet is not TEXT
    may_be_local = scheme.band is None and context.options.max_gaps is None
    is_by_likeness = set() < filters.keys() - {"min_coverage"} <= {"min_identity", "max_distance"}
    return is_global and is_usual and may_be_local and is_by_likeness and has_compiled_module()


class MissedLinks:
    """Collects the evidence, and gives it in one warning with the flags that would help."""

    def __init__(self, context: Context, tally: Tally) -> None:
        self._context, self._tally = context, tally
        self._facts: list[str] = []
        self._remedies: dict[str, str] = {}
        self._least = context.request.min_identity or 0
        self._spent = 0

    def add_fragments(self, count: int, whose: str, where: str, example: Sequence[str]) -> None:
        """Notes that so many lie within a sequence or hold one. `example` has any two such ids."""
        if count:
            verbs = ("lies", "holds") if count == 1 else ("lie", "hold")
            such = f", such as {' with '.join(repr(e[:60]) for e in example)}" * bool(example)
            self.add_lengths(
                f"At least {counted(count, whose)} {verbs[0]} within {where}, or {verbs[1]} one, "
                f"nearly letter for letter{such}."
            )

    def add_lengths(self, fact: str) -> None:
        flags = "--mode local --min-coverage 0.8 --coverage-of shorter"
        flags = "--mode infix" if self._context.scheme.is_distance else flags
        self._remedies["fragments"] = f"add {flags}"
        self._facts.append(fact)

    def sample(self, queries: Members, targets: Members, whose: str) -> bool:
        """Aligns some queries locally, and says whether another sample would be of any use.

        All samples together take about a twentieth of the job's time. `whose` words the finding.
        """
        size, least = len(queries.indices), self._least
        cells = queries.letters * targets.letters * (1 + (self._context.scheme.alphabet is DNA))
        if not least or not cells or self._context.scheme.is_distance:
            return True
        left = self._budget(queries.letters * targets.letters / size / len(targets.indices))
        count = int(min(size, size * left / cells, _MOST_SAMPLED))
        if count < min(_FEWEST_SAMPLED, size):
            return False
        self._spent += cells * count // size
        sample = queries._replace(indices=queries.indices[np.arange(count) * size // count])
        is_high = least > _TWILIGHT
        if related := _related(self._context, sample, targets, least if is_high else None):
            self._facts.append(
                f"{len(related):,} of {'a sample of ' * (count < size)}{count:,} {whose} at an "
                f"E-value of {_EVALUE:g}{f' and a local identity of {least:g}' * is_high}, such "
                f"as {related[0][0][:60]!r} with {related[0][1][:60]!r}."
            )
            verb = "add" if is_high else "drop --min-identity and pass"
            self._remedies["relatives"] = f"{verb} --mode local --max-evalue {_EVALUE:g}"
        return not related

    def warn(self) -> None:
        if self._facts:
            scheme = self._context.scheme
            strands = " --strand both" * (scheme.alphabet is DNA and scheme.strands == 1)
            remedies = (f"To catch {k}, {each}{strands}." for k, each in self._remedies.items())
            warn(
                f"Global links miss what shares only a part. {' '.join(self._facts)} "
                f"{' '.join(remedies)} If whole sequences are meant, pass --identity full."
            )

    def _budget(self, cells_a_pair: float) -> float:
        """Returns the cells that are left for samples.

        At a low identity, a cell that the job has aligned took as long as ten of a search, and one
        that its screen has scanned as long as a tenth. At a high one, bands make both far cheaper.
        """
        cells = self._tally.cells / 16
        if self._least <= _TWILIGHT:
            cells = (10 * self._tally.cells + self._tally.ruled_out * cells_a_pair / 10) / 20
        return max(cells, _FEWEST_CELLS) - self._spent


class MissedInPurge:
    """Looks among the records that `purge` keeps. The first chunk that has any gives the sample.

    Of a test set that does not fit in memory, it looks at a part.
    """

    def __init__(self, context: Context, held: HeldSet) -> None:
        test = held.sample() if held.whole is None else held.whole
        self._context, self._test, self._extremes = context, test, held.extremes
        self._index = ContainedIndex(context, test) if may_miss_links(context) else None
        self._lock = threading.Lock()
        # Each of these is kept with the first index of its chunk, so that the earliest stands.
        self._example: tuple[int, list[str]] = 2**62, []
        self._sample: tuple[int, Members] | None = None

    def look(self, chunk: RowSequences, is_kept: NDArray[np.bool_], tally: Tally) -> None:
        """Counts the kept rows that global links cannot have seen. Any thread may call this."""
        if self._index is None or not is_kept.any():
            return
        kept, first = chunk.of_rows[is_kept], chunk.rows.first
        firsts = np.full(len(chunk.sequences), len(self._test))
        firsts[kept] = 0
        partners = self._index.partners(chunk.sequences.grouped_as(self._test), firsts)
        is_found = partners[kept] != NO_PARTNER
        tally.fragments = int(is_found.any(axis=1).sum())
        tally.unlike = int(self._are_unlike(chunk.sequences.packed.lengths[kept]).all(axis=1).sum())
        with self._lock:
            if len(found := kept[is_found][:1]) and first < self._example[0]:
                sides = Members(chunk.sequences, found), Members(self._test, partners[found])
                self._example = first, [each.records.names()[0].as_py() for each in sides]
            if self._sample is None or first < self._sample[0]:
                others = np.flatnonzero((firsts == 0) & (partners == NO_PARTNER))
                self._sample = first, Members(chunk.sequences, others)

    def warn(self, tally: Tally) -> None:
        missed, name = MissedLinks(self._context, tally), self._test.records.source
        if are_unlike := 2 * tally.unlike > tally.rows + tally.left_out:
            missed.add_lengths(
                f"{counted(tally.unlike, 'record')} could not be linked at all, being far shorter "
                f"or longer than every sequence of {name}."
            )
        missed.add_fragments(tally.fragments, "kept record", "a test sequence", self._example[1])
        if self._sample and not are_unlike:
            test = Members(self._test, np.arange(len(self._test)))
            missed.sample(self._sample[1], test, f"kept sequences have a relative in {name}")
        missed.warn()

    def _are_unlike(self, lengths: Indices) -> Any:
        """Says which lengths rule out every link, and differ from any test sequence's twofold."""
        request, (least, most) = self._context.request, self._extremes
        share, edits = min(request.min_identity or 0.5, 0.5), request.max_distance or 0
        is_short = lengths < share * least - edits
        return (lengths > 0) & (is_short | (share * lengths - edits > most)) & (most > 0)


def _related(
    context: Context, queries: Members, targets: Members, least: float | None
) -> list[tuple[str, str]]:
    """Returns the ids of the queries that have a relative, each with that of its best."""
    alphabet, given = context.scheme.settings["alphabet"], context.options
    options = Options(mode="local", alphabet=alphabet, threads=given.threads, backend="cpu")
    options = replace(options, strand="both" if alphabet == "dna" else None)
    request = Request(top=1, max_evalue=_EVALUE, min_identity=least, evalue=True, plain_ids=True)
    request = replace(request, group_by=context.request.group_by)
    inputs = [queries.as_input(), targets.as_input()]
    with held_warnings():
        rows = Recipe(Search, inputs, request, options).run().table().to_pylist()
    # A pair that aligns from end to end has only just missed the threshold, which is no fault.
    rows = [e for e in rows if not least or min(e["query_coverage"], e["target_coverage"]) < 0.8]
    return [(row["query_id"], row["target_id"]) for row in rows]
