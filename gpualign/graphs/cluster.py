"""`cluster`: the order, the method, and the table of clusters."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.checks import check_choice
from gpualign.errors import InputError, OptionError, counted, warn
from gpualign.formats.output import Output
from gpualign.formats.readers.columns import Column
from gpualign.formats.subsets import Subset
from gpualign.formats.writers.clusters import ClusterWriter
from gpualign.graphs.components import components_of
from gpualign.graphs.greedy import Greedy
from gpualign.graphs.members import Members, Question, check_distinct
from gpualign.options import Options, Request
from gpualign.plans.planner import Planner
from gpualign.results.schema import result_schema, tabulate
from gpualign.runs.pipeline import Planned, run_plans
from gpualign.scoring.settings import settle
from gpualign.sequences.work import Indices, PairList
from gpualign.vocabulary import Method, Order, OutputFormat

_NUMBER = r"^\s*\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*$"
_PROMISES = {
    "greedy": "Every member is linked to its representative, and no two representatives are.",
    "components": "A chain of links joins each cluster's members, and no link joins two clusters.",
}
_OF_PATHS = [
    "strand",
    "cigar",
    "query_start",
    "query_end",
    "target_start",
    "target_end",
    "target_length",
    "identity",
]


@dataclass(frozen=True, kw_only=True)
class Clustering:
    method: Method
    order: Order | None
    abundance_column: str | None
    output: str | os.PathLike[str] | None
    format: OutputFormat | None
    representatives: str | os.PathLike[str] | None
    overwrite: bool

    def __post_init__(self) -> None:
        check_choice("--method", self.method, Method)
        settle(self, "order", self.order or ("abundance" if self.abundance_column else "length"))
        check_choice("--order", self.order, Order)
        if self.abundance_column and self.order != "abundance":
            raise OptionError("--abundance-column is for --order abundance. Drop one of them.")

    def table(self, options: Options, sequences: Any, linking: Mapping[str, Any]) -> pa.Table:
        is_greedy = self.method == "greedy"
        question = Question(options, sequences, linking, "alignment" if is_greedy else "score")
        if is_greedy and question.stored is not None:
            question.stored.require("identity", "--method greedy")
        output = (
            None
            if self.output is None
            else Output(self.output, self.format, self.overwrite, question.places, None, "clusters")
        )
        abundance = (
            Column(self.abundance_column, "--abundance-column") if self.abundance_column else None
        )
        members = Members(question, abundance, whole=self.representatives is not None)
        subset = (
            None
            if self.representatives is None
            else Subset(self.representatives, members.records, self.overwrite, question.places)
        )
        check_distinct(written := [each.name for each in (output, subset) if each])

        order, own = self._ordered(members, abundance), np.arange(members.count)
        if is_greedy:
            greedy = Greedy(order, members.on_done)
            greedy.align(members.linker) if members.stored is None else greedy.read(members.stored)
            leaders, identities = (
                greedy.representatives,
                np.where(greedy.representatives == own, 1, greedy.identities),
            )
        else:
            leaders, identities = (
                components_of(members, order, both_orders=False),
                -np.ones(members.count),
            )
        firsts, sizes = (
            order[leaders[order] == order],
            np.bincount(leaders, minlength=members.count),
        )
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
            output.write(_for(output, table, members, order, leaders), members.run.scheme)
        if subset:
            subset.write(firsts, members.run.scheme, table.schema.metadata)
        return members.summed_up(table, self._guarantee(members, sizes), written)

    def _ordered(self, members: Members, abundance: Column | None) -> Indices:
        if self.order == "input":
            return np.arange(members.count)
        keys = [members.side.packed.lengths]
        if self.order == "abundance":
            keys.append(_abundances(members, abundance))
        return np.asarray(np.lexsort([-each for each in keys]))

    def _guarantee(self, members: Members, sizes: Indices) -> list[str]:
        count, link = np.count_nonzero(sizes), f"A link is {members.criterion()}."
        return [
            f"{counted(members.count, 'sequence')} in {counted(int(count), 'cluster')}: the "
            f"largest has {sizes.max(initial=0):,}, and {(sizes == 1).sum():,} have one.",
            f"{_PROMISES[self.method]} {link}",
        ]


def _abundances(members: Members, column: Column | None) -> Any:
    records = members.records
    if column is not None:
        cells, pattern, what = members.column(column).fill_null(""), _NUMBER, f"its {column.name!r}"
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
        cells, pattern, what = found.flatten()[0].fill_null("1"), r"^\d+$", "its ';size='"
    if (k := pc.match_substring_regex(cells, pattern).index(False).as_py()) >= 0:
        raise InputError(
            f"{records.place(k)}: {what} is {cells[k].as_py()[:40]!r}, which is no count. Fix it."
        )
    return pc.utf8_trim_whitespace(cells).cast(pa.float64()).to_numpy()


def _for(
    output: Output, table: pa.Table, members: Members, order: Indices, leaders: Indices
) -> pa.Table:
    """As that format takes it. Those of other tools have no line for a skipped record."""
    if not issubclass(output.kind, ClusterWriter):
        return table
    table = table.take(members.records.indices(order))
    if output.kind.needs_sequences:
        is_member = leaders[order] != order
        rows = pa.array(np.cumsum(is_member) - 1, mask=~is_member)
        paths = _aligned(members, PairList(order[is_member], leaders[order][is_member])).take(rows)
        table = table.drop_columns("identity").append_column(
            "length", [members.side.packed.lengths[order]]
        )
        for name in _OF_PATHS:
            table = table.append_column(name, paths[name])
    return output.kind.arranged(table).combine_chunks()


def _aligned(members: Members, pairs: PairList) -> pa.Table:
    context = replace(members.run.context, request=Request(), space=None)
    schema = result_schema(context.scheme, context.request, False, None)
    batch = members.linker.batch(pairs)
    found = run_plans(context, [Planned(Planner(context).plan(batch), batch)])
    tables = [tabulate(schema, context.scheme, batch, each.hits, {}).table for each in found]
    return pa.Table.from_batches(tables, schema)
