"""The `cluster` command: it orders the sequences, runs a method, and makes the table of
clusters.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.checks import check_choice
from gpualign.errors import InputError, OptionError, counted, warn
from gpualign.formats.output import Destination, Output
from gpualign.formats.readers.columns import Column
from gpualign.formats.subsets import Subset
from gpualign.formats.writers.clusters import ClusterWriter
from gpualign.graphs.components import components_of
from gpualign.graphs.greedy import Greedy
from gpualign.graphs.linked_set import LinkedSet, LinkRules, check_distinct
from gpualign.options import Options, Request
from gpualign.plans.planner import Planner
from gpualign.results.schema import result_schema, tabulate
from gpualign.runs.pipeline import Planned, run_plans
from gpualign.scoring.settings import set_field
from gpualign.sequences.work import Indices, PairList
from gpualign.vocabulary import Method, Order

_NUMBER = r"^\s*\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*$"
_GUARANTEES = {
    "greedy": "Every member is linked to its representative, and no two representatives are.",
    "components": "A chain of links joins each cluster's members, and no link joins two clusters.",
}
_ENDS = ["query_start", "query_end", "target_start", "target_end"]
_PATH_COLUMNS = ["strand", "cigar", *_ENDS, "target_length", "identity"]


@dataclass(frozen=True)
class Clustering:
    """The options of `cluster`, and the work of making its table."""

    method: Method
    order: Order | None
    abundance_column: str | None
    destination: Destination
    representatives: str | os.PathLike[str] | None

    def __post_init__(self) -> None:
        check_choice("--method", self.method, Method)
        set_field(self, "order", self.order or ("abundance" if self.abundance_column else "length"))
        check_choice("--order", self.order, Order)
        if self.abundance_column and self.order != "abundance":
            raise OptionError("--abundance-column is for --order abundance. Drop one of them.")

    def table(self, options: Options, sequences: Any, linking: Mapping[str, Any]) -> pa.Table:
        is_greedy = self.method == "greedy"
        rules = LinkRules(options, sequences, linking, "alignment" if is_greedy else "score")
        if is_greedy and rules.stored is not None:
            rules.stored.require("identity", "--method greedy")
        output = self.destination.opened(rules.files, "clusters")
        abundance = (
            Column(self.abundance_column, "--abundance-column") if self.abundance_column else None
        )
        members = LinkedSet(rules, abundance, whole=self.representatives is not None)
        path, overwrite = self.representatives, self.destination.overwrite
        subset = None if path is None else Subset(path, members.records, overwrite, rules.files)
        check_distinct(written := [each.name for each in (output, subset) if each])

        abundances = _abundances(members, abundance) if self.order == "abundance" else None
        order = self._ordered(members, abundances)
        own = np.arange(members.count)
        if is_greedy:
            greedy = Greedy(order, members.on_done)
            greedy.align(members.finder) if members.stored is None else greedy.read(members.stored)
            greedy.keep_together(members.kinds())
            leaders = greedy.representatives
            identities = np.where(greedy.representatives == own, 1, greedy.identities)
        else:
            leaders = components_of(members, order, both_orders=False)
            identities = -np.ones(members.count)
        firsts = order[leaders[order] == order]
        sizes = np.bincount(leaders, minlength=members.count)
        numbers = np.zeros_like(own)
        numbers[firsts] = np.arange(len(firsts))
        columns = {
            "cluster": numbers[leaders],
            "cluster_size": sizes[leaders],
            "representative_index": members.records.indices(leaders),
            "representative_id": members.side.names.take(leaders).cast(pa.string()),
            "identity": pa.array(identities, mask=identities < 0),
        }
        table = members.table(
            columns, {"command": "cluster", "method": self.method, "order": self.order}
        )
        if output:
            output.write(
                _for(output, table, members, order, leaders, abundances), members.run.scheme
            )
        if subset:
            subset.write(firsts, members.run.scheme, table.schema.metadata)
        return members.with_summary(table, self._guarantee(members, sizes), written)

    def _ordered(self, members: LinkedSet, abundances: Any) -> Indices:
        if self.order == "input":
            return np.arange(members.count)
        keys = [members.side.packed.lengths]
        if abundances is not None:
            keys.append(abundances)
        return np.asarray(np.lexsort([-each for each in keys]))

    def _guarantee(self, members: LinkedSet, sizes: Indices) -> list[str]:
        count = np.count_nonzero(sizes)
        link = f"A link is {members.criterion()}."
        return [
            f"{counted(members.count, 'sequence')} in {counted(int(count), 'cluster')}: the "
            f"largest has {sizes.max(initial=0):,}, and {(sizes == 1).sum():,} have one.",
            f"{_GUARANTEES[self.method]} {link}",
        ]


def _abundances(members: LinkedSet, column: Column | None) -> Any:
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
        paths = _aligned(members, PairList(order[is_member], leaders[order][is_member])).take(rows)
        table = table.drop_columns("identity").append_column(
            "length", [members.side.packed.lengths[order]]
        )
        for name in _PATH_COLUMNS:
            table = table.append_column(name, paths[name])
    return output.kind.arranged(table).combine_chunks()


def _aligned(members: LinkedSet, pairs: PairList) -> pa.Table:
    context = replace(members.run.context, request=Request(), space=None)
    schema = result_schema(context.scheme, context.request, False, None)
    batch = members.finder.batch(pairs)
    found = run_plans(context, [Planned(Planner(context).plan(batch), batch)])
    tables = [
        tabulate(schema, context.scheme, batch, each.hits).table for each in found if each.hits
    ]
    return pa.Table.from_batches(tables, schema)
