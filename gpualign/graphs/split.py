"""The `split` job: it divides a set into parts that no link joins."""

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.checks import one_or_several
from gpualign.errors import OptionError, counted, warn
from gpualign.formats.readers.columns import Column
from gpualign.formats.storage.addresses import location_of
from gpualign.formats.subsets import Subset, own_suffix
from gpualign.graphs.balance import DROPPED, SplitGoal
from gpualign.graphs.leaks import warn_of_leaks
from gpualign.graphs.linked_set import LinkedSet, WholeRecords
from gpualign.graphs.row_graph import RowGraph
from gpualign.graphs.settings import Splitting
from gpualign.runs.outputs import NamedOutput, Write
from gpualign.runs.run import ROWS, Recipe
from gpualign.runs.summary import Outcome
from gpualign.sequences.records import Records, first_copies
from gpualign.sequences.work import Indices


class _Assignments(NamedOutput["Split"]):
    holds = "a table of sequences"

    def writing(self, run: "Split") -> AbstractContextManager[Write]:
        return nullcontext(lambda _: self.file.write(run.result, run.scheme))


class _Parts(WholeRecords):
    """A folder with a file of records for each part."""

    def writing(self, run: "Split") -> AbstractContextManager[Write]:
        folder, records = location_of(self.destination.path), run.valid.rows
        suffix = own_suffix(records)
        names = [f"{name}.{suffix}" for name in run.recipe.own.shares]
        with folder.writing():
            if folder.kind() not in ("folder", "nothing"):
                raise OptionError(f"{folder.name} is a file. Give --parts a folder.")
            folder.make_folder()
            others = [e for e in folder.listing().keys() - names if e.endswith(f".{suffix}")]
        if others:
            warn(
                f"{folder.name} also holds {min(others)}, which is no part of this split. If it is "
                f"of an earlier one, remove it."
            )
        paths = (f"{os.fspath(self.destination.path).rstrip('/')}/{name}" for name in names)
        subsets = [Subset(replace(self.destination, path=e), records, self.inputs) for e in paths]
        self.names = [each.name for each in subsets]

        def write(_: object) -> None:
            for part, subset in enumerate(subsets):
                subset.write(records, np.flatnonzero(run.parts == part), run.scheme, run.metadata())

        return nullcontext(write)


class Split(LinkedSet):
    """Once it has run, `parts` has the number of each valid record's part, or DROPPED."""

    command, takes_slabs = "split", False
    takes_chains = True
    last_step = "divide the components among the parts"
    outputs: ClassVar[Mapping[str, type]] = {ROWS: _Assignments, "parts": _Parts}
    own_columns: ClassVar[Mapping[str, pa.DataType]] = {
        "split": pa.string(),
        "component": pa.int64(),
    }

    @classmethod
    def checked(cls, recipe: Recipe) -> Recipe:
        labels = filter(None, [recipe.own.label, recipe.own.unit])
        request = replace(recipe.request, report="score")
        (given,) = (recipe := super().checked(recipe)).inputs
        return replace(recipe, request=request, inputs=[given.with_rows().carrying(*labels)])

    def like_this(self, sets: list[Records]) -> Recipe:
        """A sample may have fewer sequences than the job has folds."""
        return replace(super().like_this(sets), own=replace(self._own, folds=None))

    def _open(self) -> None:
        super()._open()
        self._own: Splitting = self.recipe.own
        if (folds := self._own.folds or 0) > (count := len(self.valid.rows)):
            raise OptionError(
                f"--folds is {folds:,}, and {self.records.source} has "
                f"{counted(count, 'sequence')}. Give fewer folds."
            )

    def _divided(self) -> tuple[dict[str, Any], Outcome]:
        own, method = self._own, None
        classes, labels = _classes(self, own.label)
        goal = SplitGoal(np.array(list(own.shares.values())), own.tolerance, classes, own.seed)
        units = _units(self, own.unit) if own.unit else None
        components = (graph := RowGraph(self)).components(units)
        parts, misses = goal.placed(components)
        if any(misses) and not own.no_drop:
            from gpualign.graphs.cutting import bisection, cut_to_fit, graph_of

            method = bisection()
            firsts = np.unique(components, return_index=True)[1][components]
            stars = np.array([firsts, np.arange(len(firsts))], np.int32)
            stars = graph_of(len(firsts), stars[:, stars[0] != stars[1]])
            parts = cut_to_fit(stars, goal, (parts, misses), graph.links_within, units)
        if graph.cliques:
            _warn_of_clique(graph, max(graph.cliques, key=len))
        self._warn(goal, parts, components, labels)
        warn_of_leaks(self, parts, list(own.shares))
        self.parts = parts
        self.facts |= {
            "fractions": own.shares,
            "label_column": one_or_several("--label-column", own.label_column),
            "tolerance": own.tolerance,
            "no_drop": own.no_drop,
            "seed": int(own.seed),
            "bisection": method,
        }
        if own.together is not None:
            self.facts["together"] = one_or_several("--together", own.together)
        names = pa.array(list(own.shares)).take(pa.array(parts, mask=parts == DROPPED))
        outcome = self._outcome(goal.counts(parts)[:, 0], len(np.unique(components)))
        return {"split": names, "component": components}, outcome

    def _outcome(self, sizes: Indices, components: int) -> Outcome:
        count, kept = len(self.parts), int(sizes.sum())
        lines = [
            f"Kept {kept:,} of {counted(count, 'sequence')}, from "
            f"{counted(components, 'component')}: {self._listed(sizes)}.",
            f"No link joins two parts. A link is {self.criterion()}, "
            + ("in either order." if self.stored is None else "in the order that was aligned."),
        ]
        if self._own.unit:
            lines.append(f"The rows of one {self._own.unit.name} are in one part.")
        elif self.context.request.group_by:
            lines.append("A group of --group-by may be in several parts. See --together.")
        by_name = dict(zip(self._own.shares, map(int, sizes), strict=True))
        return Outcome(lines, {"left_out": count - kept, "clusters": components, "sizes": by_name})

    def _listed(self, counts: Indices) -> str:
        total = max(counts.sum(), 1)
        sizes = zip(self._own.shares, counts, strict=True)
        return ", ".join(f"{name} {n:,} ({n / total:.1%})" for name, n in sizes)

    def _warn(
        self, goal: SplitGoal, parts: Indices, components: Indices, labels: list[str]
    ) -> None:
        counts = goal.counts(parts)
        largest = np.bincount(components).max(initial=0)
        cause = f"The largest component has {largest:,} of the {counted(len(parts), 'sequence')}."
        if dropped := int((parts == DROPPED).sum()):
            warn(
                f"Dropped {counted(dropped, 'sequence')} ({dropped / len(parts):.1%}) to part the "
                f"rest; their split is null. {cause} To keep all, pass --no-drop."
            )
        totals = counts.sum(axis=0)
        misses = np.abs(counts - np.outer(goal.fractions, totals))
        is_off = (misses > goal.tolerance * totals + 1e-9).any(axis=0)
        if is_off[0]:
            groups = " So do smaller groups for --together." if self._own.unit else ""
            warn(
                f"The parts' sizes are not within --tolerance of their fractions: "
                f"{self._listed(counts[:, 0])}. {cause} A stricter filter gives smaller ones."
                + groups
            )
        if len(labels) > 1 and is_off[1:].any():
            k = int((totals * is_off)[1:].argmax())
            warn(
                f"{is_off[1:].sum():,} of {len(labels):,} classes are not within --tolerance, "
                f"being too small or too closely linked. The largest is {labels[k][:40]!r}: "
                f"{self._listed(counts[:, 1 + k])}."
            )


def _warn_of_clique(graph: RowGraph, rows: Indices) -> None:
    advice = "Most are equal, so no threshold on identity would part them."
    if (identity := graph.parting_identity(rows)) is not None:
        advice = f"Judging by a sample, --min-identity {identity:g} would part them."
    warn(
        f"{len(rows):,} sequences are nearly all linked to each other, so no cut of them "
        f"can keep much. {advice}"
    )


def _units(members: LinkedSet, column: Column) -> Indices:
    """Returns for each row the first that has its value. A row with none is by itself."""
    cells = members.column(column).fill_null("")
    if (is_blank := np.asarray(pc.equal(cells, ""))).any():
        warn(
            f"{members.valid.rows.source} has records with nothing in column {column.name!r}. Only "
            "their links keep them together."
        )
    return np.where(is_blank, np.arange(len(cells)), first_copies(cells))


def _classes(members: LinkedSet, label: Column | None) -> tuple[Indices, list[str]]:
    if label is None:
        return np.zeros(len(members.valid.rows), np.int64), []
    encoded = members.column(label).fill_null("").dictionary_encode()
    if "" in (labels := encoded.dictionary.to_pylist()):
        warn(
            f"{members.valid.rows.source} has records with nothing in column {label.name!r}. They "
            f"count as one class."
        )
    return np.asarray(encoded.indices, np.int64), labels
