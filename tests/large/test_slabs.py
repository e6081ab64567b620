"""A job gives the same under any --memory. The generated jobs check its rows."""

import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.feather as feather
import pytest

from gpualign import Aligner, Job, OutputError, read
from gpualign.formats import subsets
from gpualign.formats.readers import detection, source
from gpualign.options import Options, Request, scheme_for
from gpualign.results.rows import Rows
from gpualign.results.waiting_rows import WaitingRows
from gpualign.sequences import slabs
from gpualign.sequences.records import records_from

pytestmark = pytest.mark.usefixtures("family", "small_slabs", "no_room")
SEARCH, WITHIN = "search queries.fa set.fa", "all-vs-all set.fa"


@pytest.fixture
def no_room(monkeypatch):
    """Has every slab that waits go to the spill."""
    monkeypatch.setattr(slabs, "_own_bytes", lambda column: 2**20)


@pytest.mark.parametrize(
    "job",
    [
        *(
            f"{SEARCH} --top 3 --format {each}"
            for each in ("sam", "blast6", "pair", "fasta", "paf")
        ),
        f"{SEARCH} --min-score 170 --format matrix",
        *(f"{WITHIN} --format {each}" for each in ("phylip", "matrix", "abc")),
        f"{WITHIN} --min-identity 0.6 --format graphml",
        f"{WITHIN} --min-identity 0.6 --both-orders --format sam",
        "cluster set.fa --min-identity 0.7 --format uc",
        "cluster set.fa --min-identity 0.7 --method components --format clstr",
    ],
)
def test_every_format_is_the_same_in_slabs(command, job):
    assert command(job, "--memory 1M").out == command(job).out != ""


@pytest.mark.parametrize("job", [SEARCH, WITHIN, "purge queries.fa --against set.fa"])
def test_a_dataset_has_the_same_parts_and_resumes_under_another_memory(command, job):
    job += " --min-identity 0.6 --screen on"
    command(job, "-o whole/ --part-size 40")
    command(job, "-o slabs/ --part-size 40 --memory 1M --shard 0/2")
    plans = [json.loads(Path(e, "_gpualign_manifest.json").read_text()) for e in ("whole", "slabs")]
    assert plans[0] | {"input_stamp": None} == plans[1] | {"input_stamp": None}
    command(job, "-o slabs/ --part-size 40")
    assert command("convert slabs").out == command("convert whole").out


def test_a_pipe_is_spilled_and_read_again(command, tmp_path, monkeypatch):
    with subprocess.Popen(["cat", "set.fa"], stdout=subprocess.PIPE) as feeder:
        monkeypatch.setattr(sys, "stdin", feeder.stdout)
        assert command("all-vs-all - --memory 1M").out == command(WITHIN).out


def test_parquet_from_a_pipe_is_spilled(command, monkeypatch):
    monkeypatch.setattr(detection, "_BLOCKS_IN_MEMORY", 0)
    monkeypatch.setattr(source, "BLOCK_BYTES", 500)
    for name in ("set.parquet", "set.arrow"):
        command("convert set.fa -o", name)
        with subprocess.Popen(["cat", name], stdout=subprocess.PIPE) as feeder:
            monkeypatch.setattr(sys, "stdin", feeder.stdout)
            assert command("all-vs-all - --memory 1M").out == command(WITHIN).out


@pytest.mark.parametrize("suffix", ["fa", "tsv"])
def test_representatives_keep_their_headers_and_columns(command, family, monkeypatch, suffix):
    Path("in").mkdir()
    reads = [*filter(None, family[:9])]
    Path("in/a.fq").write_text("".join(f"@r{len(e)} x\n{e}\n+\n{'I' * len(e)}\n" for e in reads))
    Path("in/b.fa").write_text(">bad\nMK7?\n" + Path("set.fa").read_text().lower())
    notes = [None if k % 3 else "n" * k for k in range(20)]
    table = pa.table({"sequence": family[50:70], "note": notes, "mass": range(20)})
    feather.write_feather(table, "in/c.arrow")
    job = "cluster in/a.fq in/b.fa in/c.arrow --min-identity 0.8 --skip-invalid --representatives"
    whole = command(job, f"whole.{suffix}").out
    monkeypatch.setattr(subsets, "_PIECE", 1000)
    assert command(job, f"slabs.{suffix} --memory 1M").out == whole
    assert Path(f"slabs.{suffix}").read_text() == Path(f"whole.{suffix}").read_text()


def test_a_later_slab_is_spared_what_cannot_reach_the_top(family, tmp_path):
    def run(**options):
        sets = family[:1], [family[0], *["Q" * 60] * 30, *family[1:40]]
        aligner = Aligner(mode="local", alphabet="protein", **options)
        job = Job.search(aligner, *sets, top=1, max_evalue=10)
        return job.write(tmp_path / "out.tsv", overwrite=True), job.table()

    family[0] = max(family, key=len) + "Q" * 60
    (bounded, rows), (roomy, expected) = run(memory="1M"), run()
    assert rows.equals(expected)
    assert 4 * bounded.removed_by_adjustment < roomy.removed_by_adjustment


def test_a_dry_run_says_what_is_spilled(tmp_path):
    def estimate(**options):
        aligner = Aligner(screen="on", **options)
        return Job.all_vs_all(aligner, tmp_path / "set.fa", min_identity=0.6).estimate()

    whole, bounded = estimate(), estimate(memory="1M")
    letters = sum(len(line) for line in (tmp_path / "set.fa").read_text().split()[1::2])
    assert whole.disk == 0 < letters / 2 < bounded.disk
    assert bounded.memory < whole.memory
    assert "disk    no temporary file" in str(whole)
    assert tempfile.gettempdir() in str(bounded)


def test_a_full_disk_is_a_clear_error_that_leaves_nothing(tmp_path, monkeypatch):
    (spills := tmp_path / "spills").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(spills))
    job = Job.all_vs_all(Aligner(memory="1M"), read(tmp_path / "set.fa"))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(OutputError, match=r"cannot be kept in .*spills: .* Set TMPDIR"):
            job.write(tmp_path / "out.parquet")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not [*spills.iterdir(), *tmp_path.glob("*out*")]


_STOPPED = """
import os, sys
from gpualign import spill
from gpualign.backends import machine
from gpualign.cli.main import main
from gpualign.sequences import slabs
machine._LEAST_MEMORY, slabs.BYTES_A_LETTER = 0, 2000
slabs._own_bytes = lambda column: 2**20
name, number = sys.argv.pop(1), int(sys.argv.pop(1))
original, calls = getattr(spill.Spill, name), iter(range(2))
def stopping(*arguments):
    if next(calls, None) == 1:
        os.kill(os.getpid(), number)
    return original(*arguments)
setattr(spill.Spill, name, stopping)
main()
"""


@pytest.mark.quick(2)
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.parametrize(
    ("job", "phase"),
    [
        *(("cluster set.fa", phase) for phase in ("put", "content", "append")),
        *product([SEARCH, WITHIN, "purge queries.fa --against set.fa"], ["put", "content"]),
    ],
)
def test_a_run_that_is_stopped_leaves_no_spill(command, tmp_path, job, phase, number):
    (spills := tmp_path / "spills").mkdir()
    words = f"{job} --min-identity 0.7 --memory 1M -o out.tsv"
    stopped = [sys.executable, "-c", _STOPPED, phase, str(int(number)), *words.split()]
    done = subprocess.run(stopped, env=os.environ | {"TMPDIR": str(spills)}, capture_output=True)
    assert done.returncode in (-number, 128 + number), done.stderr
    assert not list(spills.iterdir())
    command(words)
    assert [each.name for each in tmp_path.glob("*out*")] == ["out.tsv"]


@pytest.mark.parametrize("memory", [1, 3000, 10**9])
def test_waiting_rows_come_out_in_order_however_often_they_are_spilled(memory):
    rng, scheme = np.random.default_rng(memory), scheme_for(Options())
    waiting, expected = WaitingRows(Request(), memory, keeps_letters=False), []
    for slab in range(300):
        queries = np.sort(rng.integers(20, size=rng.integers(40)))
        table = pa.record_batch({"query_index": queries, "target_index": 0 * queries + slab})
        waiting.add(Rows(table, scheme))
        expected += table.to_pylist()
    named = records_from("", ["A"] * 20)
    found = waiting.in_order(table.schema, scheme, [named.slice(0, 7), named.slice(7, 20)])
    expected.sort(key=lambda row: row["query_index"])
    assert [row for rows in found for row in rows.table.to_pylist()] == expected
