"""Parts cover each pair once, with about equal work; and shards cover each part once."""

from itertools import product

import numpy as np
import pytest

from gpualign import OptionError
from gpualign.datasets import filling
from gpualign.datasets.shards import parse_shard
from gpualign.formats.readers import source
from gpualign.runs import survey
from gpualign.runs.all_vs_all import AllVsAll
from gpualign.runs.pairs import Pairs
from gpualign.runs.search import Search
from gpualign.runs.self_check import run_on
from gpualign.sequences.numbering import Numbering

from support.running import write_fasta


def planned(command, *paths, part_size=None, **options):
    shape = {"pairs": Pairs, "all-vs-all": AllVsAll, "search": Search}[command]
    return filling.new_manifest(run_on(None, shape, paths, options), part_size)


@pytest.mark.parametrize("offset", [None, 0, 1])
def test_any_range_of_pair_numbers_becomes_just_its_pairs(offset):
    pairs = [(i, j) for i, j in product(range(5), repeat=2) if offset is None or j >= i + offset]
    for start, stop in product(range(len(pairs) + 1), repeat=2):
        blocks = [block.pairs() for block in Numbering(5, offset).blocks(range(start, stop))]
        found = [pair for each in blocks for pair in zip(each.queries, each.targets, strict=True)]
        assert found == pairs[start:stop]


@pytest.mark.parametrize("knots", [2**17, 512])
@pytest.mark.parametrize("command", ["pairs", "all-vs-all", "search"])
def test_parts_and_shards_have_equal_work(tmp_path, rng, monkeypatch, command, knots):
    monkeypatch.setattr(survey, "_KNOTS", knots)
    lengths = np.sort(rng.choices(range(50, 1500), k=8000 if command == "pairs" else 400))
    write_fasta(path := tmp_path / "set.fa", ["A" * size for size in lengths])
    table = np.outer(lengths, lengths) if command != "pairs" else lengths**2
    cells = table[np.triu_indices(400, 1)] if command == "all-vs-all" else table.ravel()
    paths = [path] if command == "all-vs-all" else [path, path]
    manifest = planned(command, *paths)
    plan, true = manifest.plan, np.add.reduceat(cells, manifest.plan.starts[:-1])
    assert (plan.starts[0], plan.starts[-1]) == (0, len(cells))
    assert sum(plan.cells) == pytest.approx(cells.sum(), abs=len(plan))
    assert np.percentile(true, 90) < 1.25 * np.percentile(true, 10)
    shares = [plan.share(k, 8) for k in range(8)]
    assert sorted(part for share in shares for part in share) == list(range(len(plan)))
    assert max(true[share].sum() for share in shares) < 1.1 * min(
        true[share].sum() for share in shares
    )
    capped = planned(command, *paths, part_size=(size := len(cells) // 27)).plan
    assert np.diff(capped.starts).max() <= size
    loads = [sum(capped.cells[part] for part in capped.share(k, 8)) for k in range(8)]
    assert max(loads) < 1.1 * min(loads)

    monkeypatch.setattr(source, "BLOCK_BYTES", 99_999)
    assert planned(command, *paths, backend="numpy", threads=5).id == manifest.id


def test_long_pairs_share_their_parts(tmp_path):
    write_fasta(path := tmp_path / "set.fa", ["A" * 30_000] * 33)
    assert set(np.diff(planned("all-vs-all", path).plan.starts)) == {33}


def slurm(task, count, lowest, highest, step=1):
    values = {"ID": task, "COUNT": count, "MIN": lowest, "MAX": highest, "STEP": step}
    return {f"SLURM_ARRAY_TASK_{name}": str(value) for name, value in values.items()}


@pytest.mark.parametrize(
    ("text", "environment", "expected"),
    [
        ("2/3", slurm(1, 9, 1, 9), (2, 3)),
        ("auto", {"AWS_BATCH_JOB_ARRAY_INDEX": "0", "AWS_BATCH_JOB_ARRAY_SIZE": "4"}, (0, 4)),
        ("auto", {"BATCH_TASK_INDEX": "3", "BATCH_TASK_COUNT": "4"}, (3, 4)),
        ("auto/5", {"JOB_COMPLETION_INDEX": "4"}, (4, 5)),
        ("auto", slurm(1, 8, 1, 8), (0, 8)),
        ("auto", slurm(16, 4, 10, 19, 3), (2, 4)),
        ("3/3", {}, "count from 0"),
        ("0/0", {}, "count from 0"),
        ("-1/3", {}, "Give I/N"),
        ("auto", {}, "finds none of"),
        ("auto", {"JOB_COMPLETION_INDEX": "4"}, "Give --shard auto/N"),
        ("auto", {"BATCH_TASK_INDEX": "x"}, "not a whole number"),
        ("auto", slurm(1, 3, 1, 7), "irregular"),
        ("auto", slurm(2, 3, 1, 5, 2), "irregular"),
    ],
)
def test_shards_from_flags_and_schedulers(text, environment, expected):
    if isinstance(expected, tuple):
        assert parse_shard(text, environment) == expected
    else:
        with pytest.raises(OptionError, match=expected):
            parse_shard(text, environment)


def test_a_dry_run_tells_the_plan_and_writes_nothing(command, family, tmp_path):
    lengths = list(map(len, family[:24]))
    cells = (sum(lengths) ** 2 - sum(size**2 for size in lengths)) // 2
    job = "all-vs-all set.fa -o out/ --part-size 50"
    told = dict(line.split(None, 1) for line in command(job, "--dry-run").out.splitlines())
    assert not (tmp_path / "out").exists()
    command(job)
    files = list((tmp_path / "out").glob("*.parquet"))
    assert (told["pairs"], told["cells"], told["parts"]) == ("276", f"{cells:,}", str(len(files)))
    size = sum(each.stat().st_size for each in files)
    assert float(told["output"].split()[1]) * 1000 == pytest.approx(size, rel=0.25)
