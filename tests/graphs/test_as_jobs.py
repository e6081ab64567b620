"""`cluster` and `split` are jobs like the others: written, streamed, estimated and summed up."""

import pickle
from collections import Counter

import pytest

from gpualign import Aligner, Job, OptionError, read_result

from support.running import write_fasta
from support.samples import PROTEIN, mutated

JOBS = {"cluster": ({}, "representatives"), "split": ({"folds": 2, "tolerance": 0.2}, "parts")}
pytestmark = pytest.mark.parametrize("kind", JOBS)


@pytest.fixture
def families(tmp_path, monkeypatch, rng):
    """Eight families of five."""
    monkeypatch.chdir(tmp_path)
    roots = ["".join(rng.choices(PROTEIN, k=80)) for _ in range(8)]
    write_fasta(path := tmp_path / "set.fa", [mutated(rng, PROTEIN, e, 0.02) for e in roots * 5])
    return path


def job_of(kind, path, **more):
    return getattr(Job, kind)(Aligner(), path, min_identity=0.7, **JOBS[kind][0], **more)


def test_every_way_to_run_it_gives_the_aligners_table(families, kind):
    expected = getattr(Aligner(), kind)(families, min_identity=0.7, **JOBS[kind][0])
    job = pickle.loads(pickle.dumps(job_of(kind, families)))
    job.write("out.parquet")
    for table in (job.table(), job.stream().read_all(), read_result("out.parquet")):
        assert table.equals(expected)
    assert job.table().schema.metadata == read_result("out.parquet").schema.metadata


def test_the_summary_has_the_figures_as_fields(families, kind):
    seen, job = [], job_of(kind, families)
    further = {JOBS[kind][1]: "further"}
    summary = job.write("out.tsv", progress=lambda *both: seen.append(both), **further)
    assert (summary.rows, summary.sequences, summary.clusters, summary.tied) == (40, 40, 8, None)
    assert 32 <= summary.pairs <= 780 * 2
    assert (seen[-1], str(summary).splitlines()[-1][:25]) == ((40, 40), "Wrote out.tsv and further")
    if kind == "split":
        sizes = Counter(job.table()["split"].to_pylist())
        assert (summary.sizes, summary.left_out) == (sizes, 0)


def test_a_dry_run_writes_nothing(families, command, tmp_path, kind):
    more = "--folds 30" * (kind == "split") or "--method components"
    printed = command(kind, "set.fa --min-identity 0.7 -o out.tsv --dry-run", more).out
    assert "pairs   780\n" in printed
    assert "in 40 rows" in printed
    assert [each.name for each in tmp_path.iterdir()] == ["set.fa"]
    estimate = job_of(kind, families).estimate()
    assert (estimate.pairs, estimate.parts, estimate.rows) == (780, 1, 40)


def test_what_is_only_for_another_job_is_refused(families, kind):
    job, other = job_of(kind, families), "parts" if kind == "cluster" else "representatives"
    Job.all_vs_all(Aligner(), families).write("links.parquet")
    for call, words in (
        (lambda: job.write("out/"), "is a folder"),
        (lambda: job.write("out.tsv", shard="0/2"), f"{kind} writes none"),
        (lambda: job.estimate(part_size=9), f"{kind} writes none"),
        (lambda: job.write("out.tsv", **{other: "x"}), f"has no output for {other}"),
        (lambda: job.write("out.tsv", **{JOBS[kind][1]: "out.tsv"}), "named for two outputs"),
        (lambda: job_of(kind, families, links="links.parquet").estimate(), "needs none"),
        (
            lambda: job_of(kind, families, links="links.parquet").write("links.parquet"),
            "is also an input",
        ),
    ):
        with pytest.raises(OptionError, match=words):
            call()
