"""A run that is disturbed fails and says so, and the next one heals its dataset."""

import itertools
import os
import shutil
import sys
from pathlib import Path

import pytest

from gpualign import Aligner, InputError, Job, OutputError, read, read_result
from gpualign.formats.storage.addresses import location_of

from support.running import write_fasta


@pytest.fixture
def job(family, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gpualign.formats.readers.source.BLOCK_BYTES", 500)
    write_fasta(tmp_path / "many.fa", family * 20)
    return Job.pairs(Aligner(threads=1), read("many.fa"), read("many.fa"), report="score")


def write(job, disturb, output="out/"):
    calls = itertools.count()
    return job.write(
        output,
        part_size=300 if output == "out/" else None,
        progress=lambda *_: next(calls) == 120 and disturb(),
    )


pytestmark = pytest.mark.filterwarnings("ignore:.*duplicate")


@pytest.mark.parametrize(
    ("disturb", "words"),
    [
        (lambda: os.remove("out/part-000000.parquet"), "1 finished part of out/ went missing"),
        (lambda: shutil.rmtree("out"), "was removed or overwritten"),
        (lambda: os.remove("out/_gpualign_manifest.json"), "was removed or overwritten"),
    ],
)
def test_parts_that_go_missing(job, disturb, words):
    with pytest.raises(OutputError, match=words):
        write(job, disturb)
    job.write("out/", part_size=300)
    assert read_result("out").equals(job.table())


def test_overwriting_is_refused_or_else_noticed(job, monkeypatch):
    other = Job.all_vs_all(Aligner(), read("set.fa"))

    def refused():
        with pytest.raises(OutputError, match="being filled by another run"):
            other.write("out/", overwrite=True)

    assert write(job, refused).rows == 3000
    shutil.rmtree("out")
    monkeypatch.setitem(sys.modules, "fcntl", None)  # as on storage with no locks
    with pytest.raises(OutputError, match="was removed or overwritten"):
        write(job, lambda: other.write("out/", overwrite=True))
    assert read_result("out").to_pylist() == other.table().to_pylist()


@pytest.mark.parametrize("output", ["out/", "out.parquet"])
def test_an_input_that_is_rewritten_gives_no_row(job, output):
    text, expected = Path("many.fa").read_text(), job.table()
    with pytest.raises(InputError, match=r"many\.fa has changed during the run"):
        write(job, lambda: Path("many.fa").write_text(text.replace("A", "W")), output)
    Path("many.fa").write_text(text)
    job.write(output)
    assert read_result(output).equals(expected)


def test_the_partial_files_of_dead_runs_are_cleared_and_no_others(job):
    dead, theirs = Path(".out.tsv.0123abcd.partial"), Path(".other.tsv.0123abcd.partial")
    dead.touch()
    theirs.touch()
    with location_of("out.tsv").publishing(overwrite=True):
        job.write("out.tsv")
        assert (dead.exists(), theirs.exists(), len(list(Path().glob(".out.tsv.*")))) == (
            False,
            True,
            1,
        )
