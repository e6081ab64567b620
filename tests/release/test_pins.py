"""A program written against a release keeps working, and what it stored still resumes."""

import json
import shutil

import pytest

from gpualign import Aligner, read_result

from release import pins

PINS = json.loads((pins.HERE / "pins.json").read_text())
STORED = pins.HERE / "format-1"
OF_REPEATS = "all-vs-all repeats.fa --include-self --mode local --max-evalue 1e-12"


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
    lines = PINS["printed"][job].splitlines(keepends=True)
    if "blast6" in job:  # Its order has been corrected to BLAST's.
        lines.sort(key=lambda line: (line.split()[0], float(line.split()[10])))
    assert command(as_released(job)).out == "".join(lines)


@pytest.mark.parametrize("job", PINS["stored"])
def test_a_job_stores_what_it_did(command, inputs, job):
    assert pins.stored(command, as_released(job)) == PINS["stored"][job]


def test_a_dataset_that_a_release_half_filled_resumes(command, inputs, tmp_path):
    shutil.copytree(STORED / "half-filled", tmp_path / "half")
    job = "search reads.fa genes.fa --strand both --min-identity 0.9 --gap-cost log:5,2"
    assert "with 2 already done" in command(job, "-o half/").err
    assert command("convert half").out == command(job).out


def to_nine_digits(result):
    """The last digits of an earlier release's E-values depend on the processor that made them."""
    rows = read_result(result, plain_ids=True).to_pylist()
    inexact = {"evalue", "bit_score"}
    return [row | {k: pytest.approx(row[k], 1e-9, 0) for k in inexact & row.keys()} for row in rows]


def rows_of(command, job):
    command(job, "--overwrite -o today.parquet")
    return read_result("today.parquet", plain_ids=True).to_pylist()


@pytest.mark.parametrize(
    ("name", "job"),
    [
        ("best-hits.parquet", "best-hits proteins.fa proteins.fa --evalue-model masked"),
        ("masked-evalues.parquet", f"{OF_REPEATS} --evalue-model masked"),
        ("purged", "purge reads.fa --against genes.fa --mode infix --min-identity 0.99"),
    ],
)
def test_later_kinds_of_result_open_whole(command, inputs, name, job):
    command("convert", STORED / name, "-o converted.parquet")
    assert rows_of(command, job) == to_nine_digits("converted.parquet")


def test_a_dataset_begun_with_plain_evalues_resumes_with_them(command, inputs, tmp_path):
    shutil.copytree(STORED / "plain-evalues", tmp_path / "half")
    job = "all-vs-all proteins.fa --include-self --mode local --max-evalue 0.01"
    assert "--evalue-model" in command(job, "-o half/ --evalue-model adjusted", code=1).err
    assert "already done" in command(job, "-o half/").err
    assert rows_of(command, as_released(job)) == to_nine_digits("half") != rows_of(command, job)


@pytest.mark.parametrize("model", [None, "adjusted", "masked"])
def test_a_dataset_begun_with_the_former_adjustment_resumes_with_it(
    command, inputs, tmp_path, model
):
    shutil.copytree(STORED / "masked-evalues", tmp_path / "half")
    said = command(OF_REPEATS, "-o half/", *[f"--evalue-model {model}"] * bool(model)).err
    assert "with 2 already done" in said
    assert ("uses --evalue-model masked" in said) == (model != "masked")
    released = to_nine_digits(STORED / "masked-evalues.parquet")
    assert read_result("half", plain_ids=True).to_pylist() == released
    assert len(rows_of(command, OF_REPEATS)) > len(released)
    assert (
        "was masked and is plain"
        in command(OF_REPEATS, "-o half/ --evalue-model plain", code=1).err
    )


def test_a_dataset_of_today_never_mixes_the_two_adjustments(command, inputs):
    for begun, other in (("adjusted", "masked"), ("masked", "adjusted")):
        job = f"{OF_REPEATS} -o {begun}/ --part-size 6 --evalue-model"
        command(job, begun, "--shard 0/2")
        assert f"was {begun} and is {other}" in command(job, other, code=1).err
        assert "Warning" not in command(job, begun).err


def test_what_builds_on_the_former_adjustment_goes_on_with_it(command, inputs):
    job = "cluster repeats.fa --mode local --max-evalue 1e-12"
    for words in (
        f"{job} --links {STORED}/masked-evalues.parquet",
        f"{job} --add proteins.fa --clusters {STORED}/masked-clusters.parquet",
        f"convert {STORED}/masked-evalues.parquet --sequences repeats.fa --evalue-model adjusted",
        f"convert {STORED}/masked-unfiltered.parquet --evalue-model adjusted",
    ):
        printed = command(words)
        assert "uses --evalue-model masked" in printed.err
        assert (
            printed.out
            == command(words.removesuffix(" --evalue-model adjusted"), "--evalue-model masked").out
        )


def test_a_result_that_lost_no_row_to_the_former_adjustment_takes_the_new_one(command, inputs):
    stored, job = (
        STORED / "masked-unfiltered.parquet",
        "all-vs-all repeats.fa --mode local --evalue",
    )
    command("convert", stored, "--sequences repeats.fa --evalue-model adjusted -o new.parquet")
    assert rows_of(command, job) == to_nine_digits("new.parquet") != to_nine_digits(stored)
    assert not command("convert new.parquet --evalue-model adjusted -q").err
    job = "cluster repeats.fa --mode local --max-evalue 1e-12 -q"
    assert command(job, "--links", stored) == command(job) != command(job, "--evalue-model masked")


def test_a_grouped_purge_of_a_table_resumes_with_a_warning(command, inputs, tmp_path):
    shutil.copytree(STORED / "purged-table", tmp_path / "half")
    job = "purge table.csv --against table.csv --group-by family --min-score 100"
    said = command(job, "-o half/ --removed removed.tsv").err
    assert ("with 1 already done" in said, "could give wrong rows" in said) == (True, True)
    assert command("convert half").out == command(job).out
    assert "wrong rows" not in command(job, "-o half/ --overwrite").err


@pytest.mark.parametrize(
    ("name", "job"),
    [("clusters", "cluster --min-identity 0.5"), ("split", "split --min-identity 0.99 --folds 2")],
)
def test_a_stored_table_of_sequences_opens_whole(command, name, job):
    assert command("convert", STORED / f"{name}.parquet").out == command(job, STORED / "set.fa").out
