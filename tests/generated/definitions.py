"""What each job's flags mean, as choices among the rows of the table with no filter or screen."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from gpualign import Aligner
from gpualign.backends import dispatch
from gpualign.backends.cpu.backend import CpuBackend, Strategy
from gpualign.backends.dispatch import host_backend
from gpualign.evalues.search_space import search_space
from gpualign.results.hits import Hits
from gpualign.sequences.work import PairList

from generated.jobs import Rank
from support.frames import assert_as_protein_jobs
from support.oracles import reverse_complement
from support.running import task_of

# Each filter's column, and whether it sets a floor (1) or a ceiling (-1).
_FILTERS = {
    "min_score": ("score", 1),
    "max_distance": ("distance", -1),
    "min_identity": ("identity", 1),
    "min_coverage": ("query_coverage", 1),
    "max_evalue": ("evalue", -1),
}


def numbers(table, name):
    """A null becomes NaN, which passes no filter."""
    return table[name].cast(pa.float64()).to_numpy()


def ends_of(table):
    return table["query_index"].to_numpy(), table["target_index"].to_numpy()


def whole_table(job, queries, targets, method="search"):
    """Returns the rows of all pairs of valid records, with every column that the job needs."""
    flags = job.flags | (job.converted or {})
    shown = "per_pair", "positives", "aligned", "iterations", "inclusion_evalue"
    wanted = {name: flags[name] for name in shown if name in flags}
    if flags.keys() & {"evalue", "max_evalue", "evalue_model"}:
        wanted |= {"evalue": True, "evalue_model": flags.get("evalue_model")}
    aligner = Aligner(**job.scoring, screen="off", threads=1)
    sides = [
        [each.profile or each.letters if each.is_valid else None for each in side]
        for side in (queries, targets)
    ]
    with pytest.MonkeyPatch.context() as patch:
        if job.size in ("long", "huge"):  # The job itself may take these by wavefronts.
            patch.setattr(dispatch, "CpuBackend", partial(CpuBackend, strategy=Strategy.LANES))
        table = getattr(aligner, method)(*sides, skip_invalid=True, plain_ids=True, **wanted)
    if job.has_six_frames:
        of_paths = {name: value for name, value in wanted.items() if "evalue" not in name}
        assert_as_protein_jobs(table, job.scoring, job.dna_side, *sides, method, **of_paths)
    for name, side, indices in zip(
        ("query", "target"), (queries, targets), ends_of(table), strict=True
    ):
        ids = pa.array([each.id for each in side]).take(indices)
        table = table.set_column(table.column_names.index(f"{name}_id"), f"{name}_id", ids)
    return table


def with_evalues_among(job, table, queries, targets, among):
    """Makes the table's E-values refer to the size of another set than its targets."""
    sides = ([each.letters * each.is_valid for each in side] for side in (queries, targets))
    task, aligner = task_of(job.scoring, *sides), Aligner(threads=1)
    lengths = [len(each.letters) for each in among if each.is_valid]
    space = search_space(
        task.scheme, backend := host_backend(aligner), (sum(lengths), len(lengths))
    )
    scores = np.rint(numbers(table, "score") * task.scheme.scale).astype(np.int64)
    hits = Hits(PairList(*ends_of(table)), scores, pc.equal(table["strand"], "-").to_numpy())
    space = space.under(job.flags.get("evalue_model"), aligner, backend)
    evalues = space.with_evalues(task, hits).columns["evalue"]
    return table.drop_columns("evalue").append_column("evalue", [evalues])


def with_thresholds(job, table):
    """Returns the job with a value of some row in place of each `Rank`."""
    flags = dict(job.flags)
    for name, (column, sign) in _FILTERS.items():
        if isinstance(rank := flags.get(name), Rank):
            values = np.unique(sign * numbers(table, column))[::-1]
            values = [*(sign * values[~np.isnan(values)]).tolist()] or [1]
            flags[name] = values[int(rank.share * len(values))] + 0
    if isinstance(rank := flags.get("part_size"), Rank):
        flags["part_size"] = int(rank.share * len(table)) + 1
    return replace(job, flags=flags)


def passing(job, table):
    """Says for each row whether it passes the filters."""
    flags, passes = job.flags, np.ones(len(table), bool)
    for name, (column, sign) in _FILTERS.items():
        if name in flags:
            values = _coverages(job, table) if name == "min_coverage" else numbers(table, column)
            passes &= sign * values >= sign * flags[name]
    return passes


def _coverages(job, table):
    query, target = (numbers(table, f"{side}_coverage") for side in ("query", "target"))
    m, n = (
        numbers(table, f"{side}_length") / (3 if side == job.dna_side else 1)
        for side in ("query", "target")
    )
    excess = m - n
    shorter = np.where(excess == 0, np.fmax(query, target), np.where(excess < 0, query, target))
    by_side = {"query": query, "target": target, "both": np.minimum(query, target)}
    return by_side.get(job.flags.get("coverage_of", "query"), shorter)


def group_of(job, record):
    """Returns None for a record of no group."""
    cells = tuple(record.cells[name] for name in job.flags.get("group_by", ()))
    return cells if all(cells) else None


def within_groups(job, table, queries, targets):
    """Says for each row whether its two records are of one group."""
    known = {None: -1}
    left, right = (
        np.array([known.setdefault(group_of(job, each), len(known)) for each in side])[indices]
        for side, indices in zip((queries, targets), ends_of(table), strict=True)
    )
    return (left == right) & (left >= 0)


def chosen(job, table, is_compared, top=None):
    """Applies the filters and `--top`. A pair's rows end at the first that fails."""
    passes, pairs = passing(job, table) & is_compared, defaultdict(list)
    queries, targets = (each.tolist() for each in ends_of(table))
    for k in np.flatnonzero(passes).tolist():
        pair = queries[k], targets[k]
        is_first = not k or (queries[k - 1], targets[k - 1]) != pair
        if is_first or k - 1 in pairs.get(pair, ()):
            pairs[pair].append(k)
    by_query = defaultdict(list)
    for (query, _), rows in pairs.items():
        by_query[query].append(rows)
    if top := top or job.flags.get("top"):
        merits = np.nan_to_num(numbers(table, job.flags.get("rank_by", "score")), nan=-np.inf)
        for found in by_query.values():
            found.sort(key=lambda rows: -merits[rows[0]])
            last = merits[found[:top][-1][0]]
            ties = [rows for rows in found[top:] if merits[rows[0]] == last]
            found[top:] = ties * ("keep_ties" in job.flags)
    rows = [k for found in by_query.values() for rows in found for k in rows]
    return table.take(pa.array(rows, pa.int64()))


def at_sites(table):
    """Drops each row that has more than half of its part of the query within a better row's."""
    by_query = defaultdict(list)
    for k, row in enumerate(table.to_pylist()):
        merit = -(row["score"] or 0), row["target_index"], k
        by_query[row["query_index"]].append((merit, row["query_start"] or 0, row["query_end"] or 0))
    kept = [
        merit[-1]
        for rows in by_query.values()
        for merit, start, end in rows
        if not any(
            e < merit and 2 * (min(end, b) - max(start, a)) > end - start for e, a, b in rows
        )
    ]
    return table.take(pa.array(kept, pa.int64()))


def links_in(job, table, queries, targets):
    """Returns the identity of each pair that is a link."""
    table = table.filter(passing(job, table) & within_groups(job, table, queries, targets))
    pairs = zip(*(each.tolist() for each in ends_of(table)), strict=True)
    return dict(zip(pairs, table["identity"].to_pylist(), strict=True))


def occurrences(job, scoring, pattern, text):
    """Lists the end, the strand and the distance of each, by Sellers' table."""
    found, steps = [], np.arange(len(text) + 1)
    strands = {"+": pattern, "-": reverse_complement(pattern)}
    for strand in "+-"[: 1 + (job.scoring.get("strand") == "both")]:
        costs = {a: [not scoring.matches[a, b] for b in text] for a in {*strands[strand]}}
        row = 0 * steps
        for letter in strands[strand]:
            row = np.append(row[0] + 1, np.minimum(row[1:] + 1, row[:-1] + costs[letter]))
            row = np.minimum.accumulate(row - steps) + steps
        found += [
            (end, strand, row[end]) for end in np.flatnonzero(row <= job.flags["max_distance"])
        ]
    return sorted(found)


def sites(rows):
    """Takes the best occurrence of a pair, drops those that overlap it, and repeats."""
    taken = defaultdict(list)
    for k, row in sorted(enumerate(rows), key=lambda each: each[1]["distance"]):
        start, end = row["target_start"], max(row["target_end"], row["target_start"] + 1)
        others = taken[row["query_index"], row["target_index"]]
        if all(end <= first or stop <= start for first, stop, _ in others):
            others.append((start, end, k))
    return sorted(k for others in taken.values() for *_, k in others)
