"""A plain command line is read without Typer, to the same values, and imports only what it uses."""

import os
import subprocess
import sys

import pytest
import typer

from gpualign.cli.app import app
from gpualign.cli.commands import COMMANDS
from gpualign.cli.groups import parameters
from gpualign.cli.plain import plain_values

from support.running import write_fasta

VALUES = [
    "3",
    "-3",
    "0.5",
    "1e-6",
    "1.",
    " 1",
    "+1",
    "nan",
    "1_0",
    "٣",
    "local",
    "score",
    "both",
    "Local",
]
VALUES += ["a.fa", "-", "", "--", "-o", "a=b", "--quiet", "-h", "-qo", "-oa", "-o=a", "-q-", "-qq"]


def by_typer(name, words):
    command = typer.main.get_command(app).commands[name]
    context = command.make_context(name, list(words), help_option_names=["-h", "--help"])
    values = {
        k: list(v) or None if isinstance(v, tuple | list) else v for k, v in context.params.items()
    }
    return {k: getattr(v, "value", v) for k, v in values.items()}


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.quick(4)
def test_whatever_is_read_plainly_is_read_as_typer_would(rng, monkeypatch, name):
    group = typer.main.get_command(app)
    monkeypatch.setattr(typer.main, "get_command", lambda _: group)
    every = list(parameters(COMMANDS[name]))
    flags = [(each, spelling) for each in every for spelling in each.declared.names]
    read = 0
    for _ in range(1500):
        parts = [[rng.choice(["a.fa", "b.fa", "-"])] for _ in range(rng.randrange(4))]
        needed = [each for each in flags if each[0].declared.default is ...]
        for flag, spelling in (
            rng.choices(flags or needed, k=rng.randrange(3) * bool(flags)) + needed
        ):
            value = rng.choice(VALUES)
            usual = [spelling] if flag.kind is bool else [spelling, value]
            parts.append(rng.choice([usual] * 4 + [[f"{spelling}={value}"], [spelling], [value]]))
        words = [word for part in rng.sample(parts, len(parts)) for word in part]
        if (values := plain_values(COMMANDS[name], words)) is not None:
            assert values == by_typer(name, words), words
            read += 1
    assert read > 20


def test_a_small_job_imports_only_what_it_uses(cli, tmp_path):
    write_fasta(tmp_path / "set.fa", ["HEAGAWGHEE", "PAWHEAE", "MKWVTF"])
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = cli("all-vs-all", "set.fa", "-o", "out.parquet", env=environment)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "pyarrow.parquet" in imported
    assert not imported & {
        "pandas.core",
        "typer",
        "rich",
        "scipy",
        "xopen",
        "cupy",
    }
    unused = tuple(
        f"gpualign.{name}" for name in ("graphs.links", "datasets", "evalues", "screens.screen")
    )
    assert not [name for name in imported if name.startswith(unused)]


def test_output_that_cannot_be_flushed_is_a_failure(tmp_path):
    with open("/dev/full", "w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "gpualign", "score", "AC", "AC"],
            stdout=full,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": ""},
        )
    assert done.returncode
