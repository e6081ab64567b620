"""The commands, from files to files, and what they leave behind when they fail."""

import json
import os
import re
import resource
import signal
import subprocess
import sys
import time
import tomllib

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import typer

from gpualign import Aligner
from gpualign.cli.main import app

from conftest import ROOT
from release import pins
from support.running import assert_same, write_fasta

SET = {"a": "ACGTTGCA", "b": "ACGTGCA", "c": "TTGCAAC"}


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    (tmp_path / "set.fa").write_text(
        "".join(f">{name}\n{letters}\n" for name, letters in SET.items())
    )
    (tmp_path / "two.fq").write_text("@x\nACGT\n+\nIIII\n@y\nTGCA\n+\nIIII\n")
    (tmp_path / "bad.fa").write_text(">fine\nACGT\n>broken\nAC7GT\n")
    table = {
        "query": list(SET.values()),
        "other": ["ACGT"] * 3,
        "query_id": ["q\t1", "q\x1b", "q3"],
        "weight": [0.5, None, 2],
    }
    pq.write_table(pa.table(table), tmp_path / "pairs.parquet")
    return set(os.listdir(tmp_path))


def test_parquet_holds_what_the_library_gives_and_other_tools_open_it(cli, tmp_path):
    done = cli(
        "all-vs-all", "set.fa", "-o", "out.parquet", "--include-self", "--mode", "semiglobal"
    )
    assert "6 pairs" in done.stderr
    assert "a gap of k costs 7 + 2 * (k - 1)" in done.stderr
    path = tmp_path / "out.parquet"
    expected = Aligner(mode="semiglobal").all_vs_all(SET, include_self=True)
    assert_same(pq.read_table(path), expected)
    for metadata in (pq.read_table(path).schema.metadata, pq.read_metadata(path).metadata):
        assert json.loads(metadata[b"gpualign"])["options"]["gap_open"] == 7
    opened = pd.read_parquet(path), pl.read_parquet(path), duckdb.read_parquet(str(path)).df()
    assert all(list(each["cigar"]) == expected["cigar"].to_pylist() for each in opened)


def test_search_is_local_and_writes_tsv_to_standard_output(cli):
    done = cli(
        "search", "-", "set.fa", "--top", 1, "--report", "score", "--quiet", input=">q\nGGCAACGG\n"
    )
    assert (done.stdout, done.stderr) == (
        "query_index\ttarget_index\tquery_id\ttarget_id\tscore\n0\t2\tq\tc\t10\n",
        "",
    )


def test_a_table_of_pairs_keeps_its_columns_and_its_text_stays_text(cli, tmp_path):
    cli(
        "pairs",
        "pairs.parquet",
        "--target-column",
        "other",
        "--keep",
        "weight",
        "--min-score",
        -10,
        "-o",
        "out.tsv.gz",
    )
    table = pd.read_csv(tmp_path / "out.tsv.gz", sep="\t")
    assert list(table["query_id"]) == [r"q\t1", r"q\x1b"]
    assert table["weight"].fillna(-1).tolist() == [0.5, -1]


def test_show_takes_letters_or_files(cli):
    assert (
        "query  1 ACGTTGCA 8\n         ||| ||||\ntarget 1 ACG-TGCA 7"
        in cli("show", *list(SET.values())[:2]).stdout
    )
    assert (
        "query  8 TGCAAC 3"
        in cli("show", "ACGTTGCA", "TGCAAC", "--mode", "local", "--strand", "both").stdout
    )
    assert cli("show", "two.fq").stdout.startswith("x (4 letters) against y (4 letters)")


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("all-vs-all missing.fa", 1, "missing.fa does not exist"),
        (
            "all-vs-all bad.fa",
            1,
            "bad.fa, record 2 (broken), position 3: '7' is not a sequence letter",
        ),
        ("search bad.fa set.fa", 1, "bad.fa, record 2 (broken)"),
        ("pairs pairs.parquet", 1, "no column 'target'; its columns are 'query', 'other'"),
        ("pairs set.fa two.fq", 1, "set.fa has 3 records and two.fq has 2"),
        ("pairs set.fa", 1, "Give a second file"),
        ("pairs set.fa set.fa --keep x", 1, "--keep x: there is no such column in set.fa"),
        ("all-vs-all set.fa --gap-open 1 --gap 3", 2, "Give it, or those"),
        ("all-vs-all set.fa --max-cells 50", 1, "(a) against set.fa, record 3 (c)"),
        ("all-vs-all set.fa -o two.fq --format tsv", 1, "two.fq exists"),
        ("all-vs-all set.fa -o set.fa --overwrite", 2, "is also an input"),
        ("all-vs-all set.fa -o out.xlsx", 2, "names no format"),
        ("all-vs-all set.fa -o nowhere/out.tsv", 1, "nowhere is no folder"),
    ],
)
def test_a_failure_is_one_sentence_and_leaves_nothing(
    command, tmp_path, inputs, arguments, code, words
):
    printed = command(arguments, *["-o out.parquet"] * ("-o " not in arguments), code=code)
    (line,) = printed.err.splitlines()
    assert words in line
    assert set(os.listdir(tmp_path)) == inputs


def test_overwrite_replaces_a_file_only_on_success(cli, tmp_path, inputs):
    output = tmp_path / "out.parquet"
    output.write_text("precious")
    cli("pairs", "set.fa", "two.fq", "-o", output, "--overwrite", code=1)

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    done = cli("all-vs-all", "set.fa", "-o", output, "--overwrite", code=1, preexec_fn=fill_disk)
    assert done.stderr == f"Error: {output} cannot be written: File too large.\n"
    assert (output.read_text(), set(os.listdir(tmp_path))) == ("precious", inputs | {output.name})
    cli("all-vs-all", "set.fa", "-o", output, "--overwrite")
    assert len(pq.read_table(output)) == 3


@pytest.mark.parametrize(
    ("number", "threads"), [(signal.SIGINT, 1), (signal.SIGINT, 2), (signal.SIGTERM, 2)]
)
def test_a_signal_stops_a_long_pair_and_leaves_nothing(tmp_path, inputs, rng, number, threads):
    # Unrelated, so this pair would take many minutes.
    records = [rng.randbytes(3_000_000).translate(b"ACGT" * 64).decode() for _ in range(2)]
    write_fasta(tmp_path / "set.fa", records)
    command = [
        sys.executable,
        "-m",
        "gpualign",
        "all-vs-all",
        "set.fa",
        "-o",
        "out.parquet",
        "--threads",
        str(threads),
    ]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and set(os.listdir(tmp_path)) == inputs:
                time.sleep(0.05)
            time.sleep(0.5)
            process.send_signal(number)
            assert (process.communicate(timeout=60)[1], process.returncode) == (
                "Interrupted.\n",
                128 + number,
            )
        finally:
            process.kill()
    assert set(os.listdir(tmp_path)) == inputs


def test_a_closed_pipe_ends_the_run_quietly(tmp_path):
    write_fasta(tmp_path / "set.fa", ["ACGT"] * 600)
    command = f"'{sys.executable}' -m gpualign all-vs-all set.fa | head -n 1"
    done = subprocess.run(command, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout.count("\n"), done.stderr) == (1, "")


def test_a_terminal_gets_a_progress_bar(tmp_path):
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "gpualign", "all-vs-all", "set.fa", "-o", "out.tsv"]
    subprocess.run(
        command, cwd=tmp_path, stderr=terminal, check=True, env=os.environ | {"TERM": "xterm"}
    )
    assert b"100%" in os.read(screen, 2**16)


def test_help_imports_nothing_heavy(cli):
    done = cli("search", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pyarrow", "cupy"}


def test_devices_checks_each_back_end(cli):
    report = cli("devices", "--check").stdout
    assert "cpu    available" in report
    assert "passed 14 cases" in report


def every_command(group=None, prefix=""):
    for name, each in (group or typer.main.get_command(app)).commands.items():
        yield from (
            every_command(each, f"{name} ")
            if hasattr(each, "commands")
            else [(prefix + name, each)]
        )


COMMANDS = dict(every_command())


@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - {"score"}))
def test_short_help_fits_one_screen_and_has_an_example(command, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "80")
    brief, whole = (command(name, flag).out for flag in ("-h", "--help"))
    assert len(brief.splitlines()) <= 24
    assert max(map(len, brief.splitlines())) <= 80
    assert f"Example: gpualign {name} " in brief
    assert set(re.findall(r"^(?:-\w, )?(--[a-z-]+)", brief, re.M)) <= set(
        re.findall(r"--[a-z-]+", whole)
    )
    assert "<bool>" not in brief + whole + command("--help").out


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_is_a_sentence_that_names_its_choices(name):
    for each in COMMANDS[name].params:
        assert re.fullmatch(r"[A-Z]\w+ .* .*\.", each.help), each.name
        choices = [] if each.name == "format" else pins._choices(each)
        assert all(re.search(rf"\b{choice}\b", each.help) for choice in choices), each.name


def test_an_invalid_choice_lists_the_valid_ones(command):
    words = " ".join(command("search a b --mode lokal", code=2).err.replace("│", "").split())
    assert "'--mode': 'lokal' is not one of 'global', 'local'" in words


def test_the_version_is_that_of_the_package(command):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert command("--version").out == f"gpualign {declared}\n"
    sam = command("all-vs-all", ROOT / "docs" / "simulated.fasta", "--min-score 965 --format sam")
    assert f"\tPN:gpualign\tVN:{declared}\n" in sam.out
