"""The `cluster` command: it orders the sequences, runs a method, and makes the table of
clusters.
"""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

import gpualign.compute as pc
from gpualign.checks import check_choice, column_names
from gpualign.errors import InputError, OptionError, counted, warn
from gpualign.formats.output import Destination, Output
from gpualign.formats.readers.columns import Column
from gpualign.formats.subsets import Subset
from gpualign.formats.writers.clusters import ClusterWriter
from gpualign.frozen import frozen
from gpualign.graphs.components import Components
from gpualign.graphs.earlier_clusters import EarlierClusters
from gpualign.graphs.greedy import Greedy
from gpualign.graphs.linked_set import LinkedSet, LinkRules, check_distinct
from gpualign.options import Options
from gpualign.scoring.settings import set_field
from gpualign.sequences.row_sequences import kinds_of
from gpualign.sequences.work import Indices, PairList
from gpualign.vocabulary import Columns, Method, Order, OutputFormat

_NUMBER = r"^\s*\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*$"
_GUARANTEES = {
    "greedy": "Every member is linked to its representative, and no two representatives are.",
    "components": "A chain of links joins each cluster's members, and no link joins two clusters.",
}
_ENDS = ["query_start", "query_end", "target_start", "target_end"]
_PATH_COLUMNS = ["strand", "cigar", *_ENDS, "target_length", "identity"]


@frozen
class Clustering:
    """The options of `cluster`, and the work of making its table."""

    method: Method
    order: Order | None
    abundance_column: Columns | None
    destination: Destination
    representatives: str | os.PathLike[str] | None
    add: Any
    clusters: Any

    def __post_init__(self) -> None:
        check_choice("--method", self.method, Method)
        set_field(self, "order", self.order or ("abundance" if self.abundance_column else "length"))
        check_choice("--order", self.order, Order)
        if self.abundance_column and self.order != "abundance":
            raise OptionError("--abundance-column is for --order abundance. Drop one of them.")
        if (self.add is None) != (self.clusters is None):
            raise OptionError(
                "--add and --clusters go together: the new sequences, and the table of the old."
            )

    def table(self, options: Options, sequences: Any, linking: Mapping[str, Any]) -> pa.Table:
        is_greedy = self.method == "greedy"
        rules = LinkRules(
            options, sequences, linking, "alignment" if is_greedy else "score", self.add
        )
        if rules.stored is not None and self.add is not None:
            raise OptionError("--add aligns the new sequences itself. Drop --links.")
        if is_greedy and rules.stored is not None:
            rules.stored.require("identity", "--method greedy")
        earlier = None if self.clusters is None else EarlierClusters(self.clusters)
        rules.request = earlier.continued(rules.request) if earlier else rules.request
        files = rules.files + (earlier.stored.files if earlier else [])
        output = self.destination.opened(files, "clusters")
        flag = "--abundance-column"
        names = column_names(flag, self.abundance_column) if self.abundance_column else ()
        abundance = [Column(name, flag) for name in names]
        members = LinkedSet(rules, abundance, whole=self.representatives is not None)
        format: OutputFormat | None = "fasta" if self.representatives == "-" else None
        destination = Destination(self.representatives, format, self.destination.overwrite)
        subset = (
            None if self.representatives is None else Subset(destination, members.records, files)
        )
        check_distinct(written := [each.name for each in (output, subset) if each])
        settings: dict[str, Any] = {"method": self.method, "order": self.order}
        if earlier:
            earlier.check(members, settings)

        abundances = _abundances(members, abundance) if self.order == "abundance" else None
        order = self._ordered(members, abundances, earlier)
        with members.run.releasing():
            leaders, identities = self._clustered(members, order, earlier)
        firsts = order[leaders[order] == order]
        sizes = np.bincount(leaders, minlength=members.count)
        numbers, lines = np.zeros(members.count, np.int64), self._guarantee(members, sizes)
        numbers[firsts] = np.arange(len(firsts))
        if earlier:
            new = firsts[firsts >= earlier.count]
            numbers[: earlier.count] = earlier.numbers
            numbers[new] = earlier.next_number + np.arange(len(new))
            settings["next_cluster"] = earlier.next_number + len(new)
            merged = len(np.unique(earlier.numbers)) - (len(firsts) - len(new))
            lines.append(
                f"Added {counted(members.count - earlier.count, 'sequence')} and "
                f"{counted(len(new), 'new cluster')}"
                + (
                    "."
                    if is_greedy
                    else f", and merged {counted(merged, 'old cluster')} into others."
                )
            )
        columns = {
            "cluster": numbers[leaders],
            "cluster_size": sizes[leaders],
            "representative_index": members.records.indices(leaders),
            "representative_id": members.side.names.take(leaders).cast(pa.string()),
            "identity": pa.array(identities, mask=identities < 0),
        }
        table = members.table(columns, {"command": "cluster"} | settings)
        if output:
            output.write(
                _for(output, table, members, order, leaders, abundances), members.run.scheme
            )
        if subset:
            subset.write(members.records.take(firsts), members.run.scheme, table.schema.metadata)
        return members.with_summary(table, lines, written)

    def _ordered(
        self, members: LinkedSet, abundances: Any, earlier: EarlierClusters | None
    ) -> Indices:
        """Orders the set.

        Old representatives come first, by their numbers, and new sequences last.
        """
        keys = (
            [np.arange(members.count)] if self.order == "input" else [-members.side.packed.lengths]
        )
        keys += [] if abundances is None else [-abundances]
        if earlier:
            is_representative = earlier.representatives == np.arange(earlier.count)
            old = np.where(is_representative, earlier.numbers, earlier.next_number)
            keys.append(
                np.append(old, np.full(members.count - earlier.count, earlier.next_number + 1))
            )
        return np.asarray(np.lexsort(keys))

    def _clustered(
        self, members: LinkedSet, order: Indices, earlier: EarlierClusters | None
    ) -> tuple[Indices, Any]:
        """Returns each sequence's representative and their identity, which is -1 for null."""
        if self.method == "components":
            known = earlier.representatives if earlier else None
            return Components(members, order, both_orders=False).leaders(known), -np.ones(
                members.count
            )
        greedy = Greedy(order, members.on_done)
        if earlier:
            greedy.grow(members.finder, earlier.representatives, earlier.identities)
        elif members.stored is None:
            greedy.align(members.finder)
        else:
            greedy.read(members.stored)
        greedy.keep_together(kinds_of(members.side.packed, members.records.groups))
        is_representative = greedy.representatives == np.arange(members.count)
        return greedy.representatives, np.where(is_representative, 1, greedy.identities)

    def _guarantee(self, members: LinkedSet, sizes: Indices) -> list[str]:
        count = np.count_nonzero(sizes)
        link = f"A link is {members.criterion()}."
        return [
            f"{counted(members.count, 'sequence')} in {counted(int(count), 'cluster')}: the "
            f"largest has {sizes.max(initial=0):,}, and {(sizes == 1).sum():,} have one.",
            f"{_GUARANTEES[self.method]} {link}",
        ]


def _abundances(members: LinkedSet, columns: list[Column]) -> Any:
    """Sums these columns, such as one for each sample. With none, it reads the ids."""
    return sum(_counts(members, each) for each in columns) if columns else _counts(members, None)


def _counts(members: LinkedSet, column: Column | None) -> Any:
    records = members.records
    if column is not None:
        cells = members.column(column).fill_null("")
        pattern = _NUMBER
        what = f"its {column.name!r}"
    else:
        found = pc.extract_regex(members.side.names, r"(?:^|;)size=(?P<size>[^;]*)")
        if members.count and found.null_count == members.count:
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


def _for(
    output: Output,
    table: pa.Table,
    members: LinkedSet,
    order: Indices,
    leaders: Indices,
    abundances: Any,
) -> pa.Table:
    """Arranges the table as the output's format takes it. Other tools' have no line for a skipped
    record.
    """
    if not issubclass(output.kind, ClusterWriter):
        return table
    table = table.take(members.records.indices(order))
    totals = np.bincount(leaders, abundances, members.count)[leaders[order]]
    table = table.append_column("total", [np.rint(totals).astype(np.int64)])
    if output.kind.needs_sequences:
        is_member = leaders[order] != order
        rows = pa.array(np.cumsum(is_member) - 1, mask=~is_member)
        paths = members.aligned(PairList(order[is_member], leaders[order][is_member])).take(rows)
        table = table.drop_columns("identity").append_column(
            "length", [members.side.packed.lengths[order]]
        )
        for name in _PATH_COLUMNS:
            table = table.append_column(name, paths[name])
    return output.kind.arranged(table).combine_chunks()
