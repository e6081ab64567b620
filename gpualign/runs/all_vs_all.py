"""The `all-vs-all` job: the pairs within one set."""

from collections.abc import Iterator, Sequence

from gpualign.errors import OptionError, warn
from gpualign.formats.inputs import Input
from gpualign.formats.readers.ids import old_and_new
from gpualign.options import Options, Request
from gpualign.results.schema import LETTERS_KEY
from gpualign.runs.comparisons import NO_PREFETCH, SET_KEYWORDS, Comparison
from gpualign.runs.parallel import Prefetch
from gpualign.runs.size_limit import check_largest
from gpualign.runs.survey import Digest, Survey, set_work
from gpualign.sequences.batch import Batch
from gpualign.sequences.numbering import Numbering
from gpualign.sequences.records import Records, concatenated
from gpualign.sequences.work import Block


class AllVsAll(Comparison):
    """The pairs within one set."""

    command = "all-vs-all"
    numbering: Numbering
    keywords = Comparison.keywords | SET_KEYWORDS | {"include_self", "both_orders"}

    def __init__(self, inputs: Sequence[Input], options: Options, request: Request) -> None:
        super().__init__(inputs, options, request)
        sets = [concatenated(self._sequences(self._reader(each))) for each in inputs]
        self.records = old_and_new(sets)
        old = len(sets[0]) * (len(sets) > 1)
        self._begin(self.records)
        self.facts = {
            "include_self": bool(request.include_self),
            "inputs": [each.source for each in sets],
        }
        self.facts |= {"added_to": old} if len(sets) > 1 else {}
        self.targets = self.side = self._held_set(self.records, is_query=True)
        self._queries = (
            self.side if request.group_by is None else self._with_groups(self.side, self.side, -2)
        )
        if request.top is not None and not request.both_orders:
            warn(
                "In all-vs-all, --top looks only at the later sequences of the set. "
                "For each one's nearest neighbours, add --both-orders."
            )
        offset = None if request.both_orders else int(not request.include_self)
        rows = range(len(self.side.packed))
        self.numbering = Numbering(len(self.records), offset, old)
        whole = Batch(self.side, self.side, Block(rows, rows, int(not request.include_self)))
        check_largest(whole, self.scheme, options.max_cells)

    @classmethod
    def checked(cls, inputs: Sequence[Input], options: Options, request: Request) -> Options:
        if options.translate:
            raise OptionError(
                "--translate aligns DNA with protein, so it needs two sets. Use search."
            )
        return super().checked(inputs, options, request)

    @property
    def digests(self) -> dict[str, str]:
        return {LETTERS_KEY: self.side.packed.digest}

    def pair_blocks(self, pairs: range, prefetch: Prefetch = NO_PREFETCH) -> Iterator[Batch]:
        return self._blocks(self._queries, self.side, pairs[: self.expected_pairs() - pairs.start])

    def survey(self) -> Survey:
        digest = Digest()
        work = set_work(digest.add(self.records), self.numbering)
        return Survey({"sequences": digest.summary()}, work)

    def expected_pairs(self) -> int:
        return int(self.numbering.first_pair(len(self.records)))

    def examples(self) -> list[Records]:
        return [self.records]
