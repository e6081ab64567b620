"""A program written against a release keeps working, and what it stored still resumes."""

import json
import shutil

import pytest

from gpualign import Aligner

from release import pins

PINS = json.loads((pins.HERE / "pins.json").read_text())


@pytest.fixture
def inputs(tmp_path):
    shutil.copytree(pins.HERE / "inputs", tmp_path, dirs_exist_ok=True)


def as_released(job):
    """The pinned E-values are the plain ones."""
    return f"{job} --evalue-model plain" if "evalue" in job else job


def test_every_command_keeps_its_flags_and_arguments():
    today = pins.commands()
    for name, flags in PINS["commands"].items():
        assert set(flags) <= set(today[name]), name


def test_every_name_keeps_its_keywords_and_their_order():
    today = pins.names()
    for name, parameters in PINS["names"].items():
        # A new default, where there was none, breaks no call.
        now = [each if each in parameters else each.partition("=")[0] for each in today[name]]
        assert set(parameters) <= set(now), name
        in_order = [each for each in parameters if not each.startswith(("*", "wanted"))]
        assert now[: len(in_order)] == in_order, name


def test_the_batch_methods_keep_their_keywords():
    released = PINS["stored"][pins.STORING[0]]["record"]["request"] | {"evalue": False}
    aligner, letters = Aligner(), ["ACGT", "AGT"]
    for stream in ("", "stream_"):
        for method, sets in (("pairs", 2), ("all_vs_all", 1), ("search", 2)):
            result = getattr(aligner, stream + method)(*[letters] * sets, **released)
            assert len(result.read_all() if stream else result) > 0


@pytest.mark.parametrize("job", PINS["printed"])
def test_a_job_prints_what_it_did(command, inputs, job):
    assert command(as_released(job)).out == PINS["printed"][job]


@pytest.mark.parametrize("job", PINS["stored"])
def test_a_job_stores_what_it_did(command, inputs, job):
    assert pins.stored(command, as_released(job)) == PINS["stored"][job]


def test_a_dataset_that_a_release_half_filled_resumes(command, inputs, tmp_path):
    shutil.copytree(pins.HERE / "format-1" / "half-filled", tmp_path / "half")
    job = "search reads.fa genes.fa --strand both --min-identity 0.9 --gap-cost log:5,2"
    assert "with 2 already done" in command(job, "-o half/").err
    assert command("convert half").out == command(job).out


@pytest.mark.parametrize(
    ("name", "job"),
    [
        ("best-hits.parquet", "best-hits proteins.fa proteins.fa"),
        ("purged", "purge reads.fa --against genes.fa --mode infix --min-identity 0.99"),
    ],
)
def test_later_kinds_of_result_open_whole(command, inputs, name, job):
    command(job, "-o today.parquet")
    assert (
        command("convert", pins.HERE / "format-1" / name).out
        == command("convert today.parquet").out
    )


def test_a_dataset_begun_with_plain_evalues_resumes_with_them(command, inputs, tmp_path):
    shutil.copytree(pins.HERE / "format-1" / "plain-evalues", tmp_path / "half")
    job = "all-vs-all proteins.fa --include-self --mode local --max-evalue 0.01"
    assert "--evalue-model" in command(job, "-o half/ --evalue-model adjusted", code=1).err
    assert "already done" in command(job, "-o half/").err
    assert command("convert half").out == command(as_released(job)).out != command(job).out


@pytest.mark.parametrize(
    ("name", "job"),
    [("clusters", "cluster --min-identity 0.5"), ("split", "split --min-identity 0.99 --folds 2")],
)
def test_a_stored_table_of_sequences_opens_whole(command, name, job):
    folder = pins.HERE / "format-1"
    assert command("convert", folder / f"{name}.parquet").out == command(job, folder / "set.fa").out
