"""A dataset holds the rows of one file, whatever befalls the runs that fill it."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gpualign.cli import progress
from gpualign.datasets import filling

from conftest import ROOT
from support.family import JOBS, parts_in, rows_in
from support.running import write_fasta

JOB = "all-vs-all set.fa -o out/ --part-size 50"


@pytest.mark.parametrize("job", [*JOBS, "find queries.fa set.fa --max-distance 25"])
@pytest.mark.quick(4)
def test_one_run_and_three_shards_give_the_rows_of_one_file(command, family, tmp_path, job):
    command(job, "-o whole.parquet")
    expected = rows_in("whole.parquet")
    command(job, "-o one/")
    for shard in (2, 0, 2):
        command(job, f"-o three/ --part-size 5 --shard {shard}/3")
        assert "Incomplete" in command("status three", code=1).out
    command(job, "-o three/ --shard 1/3")
    assert rows_in("one") == rows_in("three") == expected != []
    assert "Complete" in command("status three").out


def test_skipped_records_and_empty_jobs(command, family, tmp_path):
    write_fasta(tmp_path / "set.fa", ["A?", *family[:5], "?", "?", *family[5:9], "?"])
    write_fasta(tmp_path / "one.fa", family[:1])
    for k, job in enumerate(
        [
            "all-vs-all set.fa",
            "search set.fa set.fa --top 2",
            "pairs set.fa set.fa",
            "all-vs-all one.fa",
        ]
    ):
        direct = command(job, f"-q --skip-invalid -o {k}.parquet")
        in_parts = command(job, f"-q --skip-invalid -o {k}/ --part-size 4")
        assert (rows_in(str(k)), in_parts.err) == (rows_in(f"{k}.parquet"), direct.err)


def test_other_tools_open_a_dataset(command, family):
    command(JOB)
    scores = [row["score"] for row in rows_in("out")]
    opened = (
        pd.read_parquet("out"),
        pl.read_parquet("out/*.parquet"),
        duckdb.read_parquet("out/*.parquet").df(),
    )
    assert all(list(each["score"]) == scores for each in opened)


def test_a_rerun_does_only_the_missing_and_the_damaged(command, family, tmp_path):
    command(JOB)
    folder, expected = tmp_path / "out", rows_in("out")
    parts = sorted(folder.glob("part-*"))
    parts[0].unlink()
    parts[1].write_bytes(parts[1].read_bytes()[:-20])
    content = parts[2].read_bytes()
    parts[2].write_bytes(content[:99] + bytes([content[99] ^ 1]) + content[100:])
    shutil.copy(parts[5], parts[4])
    before = parts_in(folder)
    report = command("status out", code=1).out
    assert "missing  1 (numbers 0)\ndamaged  3 (numbers 1-2, 4)" in report
    for refused in ("convert out", "plot heatmap out -o x.png"):
        assert "out is incomplete: 4 of its" in command(refused, code=1).err
    command(JOB, "--threads 1 --backend numpy")
    after = parts_in(folder)
    assert {name for name in after if after[name] != before.get(name)} == {
        parts[k].name for k in (0, 1, 2, 4)
    }
    assert rows_in("out") == expected

    (folder / "_gpualign_manifest.json").write_text("{")
    assert "is damaged. Delete it" in command(JOB, code=1).err
    (folder / "_gpualign_manifest.json").unlink()
    command(JOB)
    assert parts_in(folder) == after


@pytest.mark.parametrize("settled", [0, 10**6], ids=["stamps trusted", "surveyed"])
def test_another_job_is_refused_by_its_difference(command, family, tmp_path, monkeypatch, settled):
    monkeypatch.setattr(filling, "_SETTLED_SECONDS", settled)
    command(JOB)
    before, text = parts_in(tmp_path / "out"), (tmp_path / "set.fa").read_text()
    for flags, words in (
        ("--gap-open 11", "--gap-open was 12 and is 11"),
        ("--min-score 5", "--min-score was not set and is 5.0"),
        ("--include-self", "--include-self was not set and is set"),
    ):
        assert words in command(JOB, flags, code=1).err
    assert "holds all-vs-all, not search" in command("search set.fa set.fa -o out/", code=1).err
    for changed, words in (
        (text.replace("A", "C", 1), "other letters"),
        (text + ">x\nA\n", "25 records"),
    ):
        (tmp_path / "set.fa").write_text(changed)
        assert words in command(JOB, code=1).err
    (tmp_path / "same.fa").write_text(text.replace("\n", "\r\n"))
    assert "Aligned 0 pairs" in command(JOB.replace("set.fa", "same.fa"), "--preset blastp").err
    assert parts_in(tmp_path / "out") == before


@pytest.mark.parametrize("threads", [1, 2, 48])
def test_a_shard_reads_only_the_row_groups_of_its_parts(command, family, monkeypatch, threads):
    monkeypatch.setattr(filling, "_SETTLED_SECONDS", 0)
    monkeypatch.setattr("gpualign.runs.cursor.SAMPLE_RECORDS", 1)
    job, read = f"pairs pairs.parquet -o out/ --part-size 16 --threads {threads}", []
    command(job)
    os.remove("out/part-000007.parquet")
    original = pq.ParquetFile.iter_batches

    def noted(self, size, groups, *rest, **options):
        read.extend(groups)
        return original(self, size, groups, *rest, **options)

    monkeypatch.setattr(pq.ParquetFile, "iter_batches", noted)
    command(job)
    needed = {row["query_index"] // 16 for row in rows_in("out/part-000007.parquet")}
    assert set(read) == {0, *needed}  # the first tells the alphabet


def test_overwrite_removes_only_what_is_ours(command, family, tmp_path):
    command(JOB)
    theirs = {"notes.txt", "part-999999.parquet.bak", "mine.parquet", ".hidden.0123abcd.partial"}
    for name in theirs:
        (tmp_path / "out" / name).write_text("precious")
    (tmp_path / "out" / ".part-000003.parquet.0123abcd.partial").touch()
    command("all-vs-all set.fa -o out/ --mode local --overwrite")
    assert set(os.listdir("out")) == theirs | {"_gpualign_manifest.json", "part-000000.parquet"}

    os.mkdir("other")
    shutil.copy("pairs.parquet", "other/part-000000.parquet")
    assert "is no part of this job" in command("all-vs-all set.fa -o other --overwrite", code=1).err
    assert os.listdir("other") == ["part-000000.parquet"]


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("all-vs-all set.fa -o x.parquet --shard 0/2", 2, "--shard is for a dataset"),
        ("all-vs-all set.fa -o out/ --shard 0/2 --overwrite", 2, "each other's parts"),
        ("all-vs-all set.fa -o out/ --format tsv", 2, "A dataset is Parquet"),
        ("all-vs-all set.fa -o out/ --part-size 0", 2, "1 or more"),
        ("all-vs-all - -o out/", 2, "Save standard input to a file"),
        ("all-vs-all set.fa -o set.fa/", 1, "is a file"),
        ("pairs set.fa queries.fa -o out/", 1, "has 24 records"),
        ("pairs pairs.parquet -o out/ --max-cells 9", 1, "past the limit"),
        ("status out", 1, "is no dataset"),
    ],
)
def test_refusals_come_before_any_file(command, family, arguments, code, words):
    assert words in command(arguments, code=code).err
    assert not os.path.exists("out")


def test_without_a_terminal_progress_is_a_line_now_and_then(command, family, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE_SECONDS", 0)
    assert command(JOB).err.count(" to go.\n") == 1


def started(tmp_path, words, **options):
    command = [sys.executable, "-m", "gpualign", *words.split()]
    return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, **options)


def wait_for_parts(process, folder, count):
    while process.poll() is None and len(list(folder.glob("part-*"))) < count:
        time.sleep(0.002)


def test_killed_runs_lose_no_row_and_redo_no_part(command, family, tmp_path, rng):
    job, folder, done = "search pairs.parquet set.fa --sequence-column query", tmp_path / "out", {}
    command(job, "-o whole.parquet")
    for number in (signal.SIGKILL, signal.SIGTERM, *[signal.SIGKILL] * 3):
        with started(tmp_path, f"{job} -o out/ --part-size 12") as process:
            wait_for_parts(process, folder, len(done) + rng.randint(1, 30))
            time.sleep(rng.random() / 200)
            process.send_signal(number)
            assert process.wait() == (143 if number == signal.SIGTERM else -number)
        assert done.items() < parts_in(folder).items()
        assert "damaged  0" in command("status out", code=1).out
        done = parts_in(folder)
    command(job, "-o out/")
    assert done.items() < parts_in(folder).items()
    assert rows_in("out") == rows_in("whole.parquet")
    assert not list(folder.glob(".*"))


def test_shards_may_start_together_and_run_twice(command, family, tmp_path):
    command("all-vs-all set.fa -o whole.parquet")
    processes = [
        started(tmp_path, f"all-vs-all set.fa -o out/ --part-size 3 --shard {k}/2")
        for k in (0, 1, 0, 1)
    ]
    outcomes = [(each.communicate()[1], each.returncode) for each in processes]
    assert [code for _, code in outcomes] == [0] * 4, outcomes
    assert rows_in("out") == rows_in("whole.parquet")


def test_a_shard_leaves_alone_what_another_is_mending(command, family, tmp_path):
    command(JOB)
    for number in range(2):
        (tmp_path / "out" / f".part-00000{number}.parquet.0123abcd.partial").touch()
    command(JOB, "--shard 98/99")
    assert list((tmp_path / "out").glob(".*"))
    command(JOB)
    assert not list((tmp_path / "out").glob(".*"))


def test_kept_columns_count_as_input(command, tmp_path):
    def run(weights, code):
        pq.write_table(pa.table({"query": ["A"], "target": ["A"], "weight": weights}), "in.parquet")
        return command("pairs in.parquet --keep weight -o out/", code=code).err

    run([1], code=0)
    for other in ([2], ["1"], pa.array([None], pa.int64())):
        assert "other letters, ids or kept values" in run(other, code=1)


def test_a_full_disk_costs_no_finished_part(cli, command, family, tmp_path):
    job = "search pairs.parquet set.fa --sequence-column query"
    command(job, "-o whole.parquet")
    command(job, "-o out/ --part-size 500 --shard 0/2")
    done = parts_in(tmp_path / "out")

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    failed = cli(*job.split(), "-o", "out/", code=1, preexec_fn=fill_disk)
    assert failed.stderr.endswith(".parquet cannot be written: File too large.\n")
    assert set(os.listdir("out")) == {*done, "_gpualign_manifest.json"}
    command(job, "-o out/")
    assert done.items() < parts_in(tmp_path / "out").items()
    assert rows_in("out") == rows_in("whole.parquet")


def test_what_format_1_stored_still_opens_and_resumes(command, tmp_path):
    shutil.copytree(ROOT / "tests" / "release" / "format-1", tmp_path, dirs_exist_ok=True)
    expected = (tmp_path / "result.tsv").read_text()
    assert command("convert result.parquet").out == command("convert dataset").out == expected
    os.remove("dataset/part-000001.parquet")
    assert "1 of its" in command("all-vs-all set.fa --mode local --evalue -o dataset/").err
    # E-values may differ in their last bit between processors, and blast6 rounds them.
    resumed, stored = (
        command("convert --format blast6", each).out for each in ("dataset", "result.parquet")
    )
    assert resumed == stored

    manifest = tmp_path / "dataset" / "_gpualign_manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"dataset_version": 2}))
    assert "Upgrade gpualign" in command("status dataset", code=1).err
