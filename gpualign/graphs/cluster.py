"""The `cluster` job: it orders the sequences, runs a method, and makes the table of clusters."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.backends.protocol import Backend
from gpualign.errors import InputError, OptionError, counted, warn
from gpualign.formats.readers.columns import Column
from gpualign.formats.subsets import Subset
from gpualign.formats.writers.clusters import ClusterWriter
from gpualign.formats.writers.protocol import Writer
from gpualign.graphs.earlier_clusters import EarlierClusters
from gpualign.graphs.greedy import Greedy
from gpualign.graphs.linked_set import LinkedSet, WholeRecords
from gpualign.graphs.settings import Clustering
from gpualign.graphs.single_linkage import SingleLinkage
from gpualign.runs.outputs import NamedOutput, Write
from gpualign.runs.run import ROWS, Recipe
from gpualign.runs.summary import Outcome, Progress
from gpualign.sequences.records import Records
from gpualign.sequences.row_sequences import kinds_of
from gpualign.sequences.work import Indices, PairList
from gpualign.vocabulary import OutputFormat

_NUMBER = r"^\s*\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*$"
_GUARANTEES = {
    "greedy": "Every member is linked to its representative, and no two representatives are.",
    "components": "A chain of links joins each cluster's members, and no link joins two clusters.",
}
_MODES = {
    "infix": ["The mode is infix, in which a fragment can join the sequence that holds it."],
    "global": ["The mode is global, for whole sequences. The command's default is infix."],
}
_ENDS = ["query_start", "query_end", "target_start", "target_end"]
_PATH_COLUMNS = ["strand", "cigar", *_ENDS, "target_length", "identity"]


class _Clusters(NamedOutput["Cluster"]):
    holds = "clusters"

    def writing(self, run: "Cluster") -> AbstractContextManager[Write]:
        return nullcontext(lambda _: self.file.write(run.arranged_for(self.file.kind), run.scheme))


class _Representatives(WholeRecords):
    def writing(self, run: "Cluster") -> AbstractContextManager[Write]:
        format: OutputFormat | None = "fasta" if self.destination.path == "-" else None
        subset = Subset(replace(self.destination, format=format), run.valid.rows, self.inputs)
        records = run.valid.rows
        return nullcontext(lambda _: subset.write(records, run.firsts, run.scheme, run.metadata()))


class Cluster(LinkedSet):
    command = "cluster"
    firsts: Indices  # Once the job has run, these are the representatives in order.
    last_step = "join the linked sequences into clusters"
    outputs: ClassVar[Mapping[str, type]] = {ROWS: _Clusters, "representatives": _Representatives}
    own_columns: ClassVar[Mapping[str, pa.DataType]] = {
        **dict.fromkeys(["cluster", "cluster_size", "representative_index"], pa.int64()),
        "representative_id": pa.string(),
        "identity": pa.float64(),
    }

    def __init__(self, recipe: Recipe, backend: Backend | None, progress: Progress) -> None:
        self._own: Clustering = recipe.own
        self._earlier = None if self._own.clusters is None else EarlierClusters(self._own.clusters)
        if self._earlier:
            recipe = replace(recipe, request=self._earlier.continued(recipe.request))
        super().__init__(recipe, backend, progress)
        self.facts |= {"method": self._own.method, "order": self._own.order}
        if self._own.method == "greedy" and self.stored is not None:
            self.stored.require("identity", "--method greedy")
        if self._earlier:
            self._earlier.check(self)

    @classmethod
    def checked(cls, recipe: Recipe) -> Recipe:
        own: Clustering = recipe.own
        if (len(recipe.inputs) == 1) != (own.clusters is None):
            raise OptionError(
                "--add and --clusters go together: the new sequences, and the table of the old."
            )
        if own.links is not None and own.clusters is not None:
            raise OptionError("--add aligns the new sequences itself. Drop --links.")
        request = replace(recipe.request, report="alignment" if own.method == "greedy" else "score")
        inputs = [each.carrying(*own.abundances) for each in recipe.inputs]
        return super().checked(replace(recipe, request=request, inputs=inputs))

    def like_this(self, sets: list[Records]) -> Recipe:
        return replace(super().like_this(sets), own=replace(self._own, clusters=None))

    def arranged_for(self, writer: type[Writer]) -> pa.Table:
        """Arranges the result as a format takes it. Other tools' leave out the skipped records."""
        if not issubclass(writer, ClusterWriter):
            return self.result
        order, leaders = self._order, self._leaders[self._order]
        table = self.result.take(self.valid.rows.indices(order))
        totals = np.bincount(self._leaders, self._abundances, len(order))[leaders]
        table = table.append_column("total", [np.rint(totals).astype(np.int64)])
        if writer.needs_sequences:
            is_member = leaders != order
            rows = pa.array(np.cumsum(is_member) - 1, mask=~is_member)
            paths = self.finder.aligned(PairList(order[is_member], leaders[is_member])).take(rows)
            table = table.drop_columns("identity")
            table = table.append_column("length", [self.set.packed.lengths[order]])
            for name in _PATH_COLUMNS:
                table = table.append_column(name, paths[name])
        return writer.arranged(table).combine_chunks()

    def _divided(self) -> tuple[dict[str, Any], Outcome]:
        self._abundances: Any = None
        if self._own.order == "abundance":  # Several columns, such as one for each sample, add up.
            columns: list[Column | None] = [*self._own.abundances] or [None]
            self._abundances = sum(_counts(self, each) for each in columns)
        self._order = order = self._ordered()
        leaders, identities = self._clustered(order)
        self._leaders, self.firsts = leaders, order[leaders[order] == order]
        sizes, numbers = np.bincount(leaders, minlength=len(order)), np.zeros(len(order), np.int64)
        numbers[self.firsts] = np.arange(count := len(self.firsts))
        settings = self.scheme.settings
        lines = [
            f"{counted(len(order), 'sequence')} in {counted(count, 'cluster')}: the "
            f"largest has {sizes.max(initial=0):,}, and {(sizes == 1).sum():,} have one.",
            f"{_GUARANTEES[self._own.method]} A link is {self.criterion()}.",
            *([] if settings["free_ends"] else _MODES.get(settings["mode"], [])),
            *([self._renumbered(numbers, self._earlier)] if self._earlier else []),
        ]
        own = {
            "cluster": numbers[leaders],
            "cluster_size": sizes[leaders],
            "representative_index": self.valid.rows.indices(leaders),
            "representative_id": self.set.names.take(leaders),
            "identity": pa.array(identities, mask=identities < 0),
        }
        return own, Outcome(lines, {"clusters": count})

    def _renumbered(self, numbers: Indices, earlier: EarlierClusters) -> str:
        """Gives the earlier clusters their numbers again, and says in words what has changed."""
        new = self.firsts[self.firsts >= earlier.count]
        numbers[: earlier.count] = earlier.numbers
        numbers[new] = earlier.next_number + np.arange(len(new))
        self.facts["next_cluster"] = earlier.next_number + len(new)
        merged = len(np.unique(earlier.numbers)) - (len(self.firsts) - len(new))
        merging = f", and merged {counted(merged, 'old cluster')} into others"
        return (
            f"Added {counted(len(numbers) - earlier.count, 'sequence')} and "
            f"{counted(len(new), 'new cluster')}{merging * (self._own.method != 'greedy')}."
        )

    def _ordered(self) -> Indices:
        """Orders the set. Old representatives come first, by their numbers, and new ones last."""
        count, earlier = len(self.set), self._earlier
        keys = [np.arange(count) if self._own.order == "input" else -self.set.packed.lengths]
        keys += [] if self._abundances is None else [-self._abundances]
        if earlier:
            is_representative = earlier.representatives == np.arange(earlier.count)
            old = np.where(is_representative, earlier.numbers, earlier.next_number)
            keys.append(np.append(old, np.full(count - earlier.count, earlier.next_number + 1)))
        return np.asarray(np.lexsort(keys))

    def _clustered(self, order: Indices) -> tuple[Indices, Any]:
        """Returns each sequence's representative and their identity, which is -1 for null."""
        earlier = self._earlier
        if self._own.method == "components":
            linkage = SingleLinkage(self, order, both_orders=False)
            known = earlier.representatives if earlier else None
            return linkage.leaders(known), -np.ones(len(order))
        greedy = Greedy(order, self.on_done)
        if earlier:
            greedy.grow(self.finder, earlier.representatives, earlier.identities)
        elif self.stored is None:
            greedy.align(self.finder)
        else:
            greedy.read(self.stored)
        greedy.keep_together(kinds_of(self.set.packed, self.valid.rows.groups))
        is_representative = greedy.representatives == np.arange(len(order))
        return greedy.representatives, np.where(is_representative, 1, greedy.identities)


def _counts(members: LinkedSet, column: Column | None) -> Any:
    """Reads the abundances in a column, or with none those in the ids."""
    records = members.valid.rows
    if column is not None:
        cells = members.column(column).fill_null("")
        pattern = _NUMBER
        what = f"its {column.name!r}"
    else:
        found = pc.extract_regex(members.set.names, r"(?:^|;)size=(?P<size>[^;]*)")
        if len(members.set) and found.null_count == len(members.set):
            raise InputError(
                f"{records.source} has no ';size=N' in its ids, which --order abundance needs. "
                f"Name a column with --abundance-column."
            )
        if found.null_count:
            warn(
                f"{records.source} has {counted(found.null_count, 'id')} with no ';size=N', each "
                f"counted as 1."
            )
        cells = found.flatten()[0].fill_null("1")
        pattern = r"^\d+$"
        what = "its ';size='"
    if (k := pc.match_substring_regex(cells, pattern).index(False).as_py()) >= 0:
        raise InputError(
            f"{records.label(k)}: {what} is {cells[k].as_py()[:40]!r}, which is no count. Fix it."
        )
    return pc.utf8_trim_whitespace(cells).cast(pa.float64()).to_numpy()
