"""The `split` command: it divides a set into parts that no link joins."""

import os
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np
import pyarrow as pa

from gpualign.checks import finite, listed, whole_number
from gpualign.errors import OptionError, counted, warn
from gpualign.formats.output import Destination
from gpualign.formats.readers.columns import Column
from gpualign.formats.storage.addresses import location_of
from gpualign.formats.subsets import Subset, own_suffix
from gpualign.frozen import frozen
from gpualign.graphs.balance import DROPPED, SplitGoal
from gpualign.graphs.linked_set import LinkedSet, LinkRules, check_distinct
from gpualign.graphs.row_graph import RowGraph
from gpualign.options import Options
from gpualign.scoring.settings import set_field
from gpualign.sequences.work import Indices
from gpualign.vocabulary import Columns

_USUAL = {"train": 0.8, "valid": 0.1, "test": 0.1}


@frozen
class PartSizes:
    """The sizes that are asked of the parts, as `fractions` or as a number of equal `folds`."""

    fractions: str | Mapping[str, float] | None
    folds: int | None
    tolerance: float

    def __post_init__(self) -> None:
        if not 0 <= finite("--tolerance", self.tolerance) < 1:
            raise OptionError(
                f"--tolerance is {self.tolerance:g}. Give a share from 0 to 1, such as 0.02."
            )
        if self.folds is None:
            set_field(
                self, "fractions", _parsed(_USUAL if self.fractions is None else self.fractions)
            )
        elif self.fractions is not None:
            raise OptionError("Give --fractions or --folds, not both.")
        else:
            whole_number("--folds", self.folds, 2)

    @cached_property
    def shares(self) -> dict[str, float]:
        """Each part's name, with its share of the sequences."""
        if self.folds is None:
            return cast(dict[str, float], self.fractions)
        return {str(k): 1 / self.folds for k in range(self.folds)}


@frozen
class Splitting:
    """The options of `split`, and the work of making its table."""

    sizes: PartSizes
    label_column: Columns | None
    destination: Destination
    no_drop: bool
    seed: int
    parts: str | os.PathLike[str] | None

    def __post_init__(self) -> None:
        whole_number("--seed", self.seed, 0)

    def table(self, options: Options, sequences: Any, linking: Mapping[str, Any]) -> pa.Table:
        rules = LinkRules(options, sequences, linking, "score")
        rules.inputs = [each.with_rows() for each in rules.inputs]
        output = self.destination.opened(rules.files, "a table of sequences")
        label = (
            None if self.label_column is None else Column.of(self.label_column, "--label-column")
        )
        members = LinkedSet(rules, [label] if label else [], whole=self.parts is not None)
        if self.sizes.folds is not None and self.sizes.folds > len(members.records):
            raise OptionError(
                f"--folds is {self.sizes.folds:,}, and {members.records.source} has "
                f"{counted(len(members.records), 'sequence')}. Give fewer folds."
            )
        subsets = self._subsets(members, rules)
        check_distinct(written := [each.name for each in (output, *subsets) if each])

        classes, labels = _classes(members, label)
        goal = SplitGoal(
            np.array(list(self.sizes.shares.values())), self.sizes.tolerance, classes, self.seed
        )
        with members.run.releasing():
            graph = RowGraph(members)
            components = graph.components()
            parts, misses = goal.placed(components)
            method = None
            if any(misses) and not self.no_drop:
                from gpualign.graphs.cutting import bisection, cut_to_fit, graph_of

                method = bisection()
                firsts = np.unique(components, return_index=True)[1][components]
                stars = np.array([firsts, np.arange(len(firsts))], np.int32)
                stars = stars[:, stars[0] != stars[1]]
                parts = cut_to_fit(
                    graph_of(len(firsts), stars), goal, (parts, misses), graph.links_within
                )
        if graph.cliques:
            _warn_of_clique(graph, max(graph.cliques, key=len))
        self._warn(goal, parts, components, labels)
        names = pa.array(list(self.sizes.shares)).take(pa.array(parts, mask=parts == DROPPED))
        settings = {
            "fractions": self.sizes.shares,
            "label_column": label and (list(label.parts) or label.name),
            "tolerance": self.sizes.tolerance,
            "no_drop": self.no_drop,
            "seed": int(self.seed),
            "bisection": method,
        }
        table = members.table(
            {"split": names, "component": components}, {"command": "split"} | settings
        )
        if output:
            output.write(table, members.run.scheme)
        for part, subset in enumerate(subsets):
            subset.write(
                members.records.take(np.flatnonzero(parts == part)),
                members.run.scheme,
                table.schema.metadata,
            )
        kept = int((parts != DROPPED).sum())
        lines = [
            f"Kept {kept:,} of {counted(len(members.records), 'sequence')}, from "
            f"{counted(len(np.unique(components)), 'component')}: "
            f"{self._listed(goal.counts(parts)[:, 0])}.",
            f"No link joins two parts. A link is {members.criterion()}, "
            + ("in either order." if members.stored is None else "in the order that was aligned."),
        ]
        return members.with_summary(table, lines, written)

    def _subsets(self, members: LinkedSet, rules: LinkRules) -> list[Subset]:
        if self.parts is None:
            return []
        folder = location_of(self.parts)
        suffix = own_suffix(members.records)
        names = [f"{name}.{suffix}" for name in self.sizes.shares]
        with folder.writing():
            if folder.kind() not in ("folder", "nothing"):
                raise OptionError(f"{folder.name} is a file. Give --parts a folder.")
            folder.make_folder()
            others = sorted(
                name for name in folder.listing().keys() - names if name.endswith(f".{suffix}")
            )
        if others:
            warn(
                f"{folder.name} also holds {others[0]}, which is no part of this split. If it is "
                f"of an earlier one, remove it."
            )
        paths = (f"{os.fspath(self.parts).rstrip('/')}/{name}" for name in names)
        return [
            Subset(
                Destination(path, None, self.destination.overwrite), members.records, rules.files
            )
            for path in paths
        ]

    def _listed(self, counts: Indices) -> str:
        total = max(counts.sum(), 1)
        return ", ".join(
            f"{name} {n:,} ({n / total:.1%})"
            for name, n in zip(self.sizes.shares, counts, strict=True)
        )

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
        is_off = (
            np.abs(counts - np.outer(goal.fractions, totals)) > goal.tolerance * totals + 1e-9
        ).any(axis=0)
        if is_off[0]:
            warn(
                f"The parts' sizes are not within --tolerance of their fractions: "
                f"{self._listed(counts[:, 0])}. {cause} A stricter filter gives smaller ones."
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


def _parsed(fractions: object) -> dict[str, float]:
    if isinstance(fractions, Mapping):
        items = [(str(name), share) for name, share in fractions.items()]
    else:
        items = [str(each).partition("=")[::2] for each in listed("--fractions", fractions)]
    shares: dict[str, float] = {}
    for name, share in items:
        try:
            number = float(share)
        except (TypeError, ValueError):
            raise OptionError(
                f"--fractions has no number for {name!r}. Write it as train=0.8,test=0.2."
            ) from None
        # A name becomes that of a file, and some systems ignore case.
        if not re.fullmatch(r"\w[\w.-]*", name := name.strip()) or name.lower() in map(
            str.lower, shares
        ):
            raise OptionError(f"--fractions names a part {name!r}. Give each one word of its own.")
        if not 0 < number <= 1:
            raise OptionError(
                f"--fractions gives {name} {number:g}. Give a share above 0, up to 1."
            )
        shares[name] = number
    if abs((total := sum(shares.values())) - 1) > 1e-6:
        raise OptionError(f"--fractions sum to {total:g}. Make them sum to 1.")
    return {
        name: share / total if abs(total - 1) > 1e-12 else share for name, share in shares.items()
    }


def _classes(members: LinkedSet, label: Column | None) -> tuple[Indices, list[str]]:
    if label is None:
        return np.zeros(len(members.records), np.int64), []
    encoded = members.column(label).fill_null("").dictionary_encode()
    if "" in (labels := encoded.dictionary.to_pylist()):
        warn(
            f"{members.records.source} has records with nothing in column {label.name!r}. They "
            f"count as one class."
        )
    return np.asarray(encoded.indices, np.int64), labels
