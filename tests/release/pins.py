"""What a release offers and gives. `python -m release.pins`, run on a release, writes pins.json."""

import dataclasses
import inspect
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pyarrow.parquet as pq
import typer

import gpualign
from gpualign.cli.main import app

HERE = Path(__file__).parent
PRINTING = [
    "all-vs-all proteins.fa",
    "all-vs-all proteins.fa --mode semiglobal --preset emboss --identity full --format csv",
    "all-vs-all proteins.fa --include-self --mode local --top 2 --report score",
    "all-vs-all proteins.fa --min-identity 0.6 --aligned",
    "all-vs-all proteins.fa --format matrix",
    "all-vs-all proteins.fa --format phylip",
    "all-vs-all proteins.fa --format abc --value score",
    "all-vs-all proteins.fa --gap-cost log:5,2 --ties right --format paf",
    "all-vs-all proteins.fa --matrix PAM250 --gap 4 --band 2",
    "all-vs-all genes.fa --preset edit --strand both --max-distance 9",
    "all-vs-all genes.fa --match 1 --mismatch -1 --max-gaps 1",
    "search proteins.fa proteins.fa --max-evalue 0.01 --format blast6",
    "search proteins.fa proteins.fa --min-coverage 0.9 --coverage-of both --min-score 100",
    "search genes.fa proteins.fa --translate --top 1",
    "search reads.fa genes.fa --strand both --mode infix --format sam",
    "search reads.fa genes.fa --top 1 --format pair",
    "search reads.fa genes.fa --free-ends target-start,query-end --top 1 --format fasta",
    "pairs pairs.csv --keep weight --gap-cost two-piece:6,2,25,1",
    "pairs pairs.csv --sequences proteins.fa --report score",
    "pairs reads.fa genes.fa --mode local --adjacent-gaps forbidden",
    "find reads.fa genes.fa --max-distance 1 --strand both",
    "show HEAGAWGHEE PAWHEAE --mode local --suboptimal 2 --evalue",
    "show GCAAAATG GCAAATG --all --count",
    "show kitten sitting --alphabet text --preset edit --table",
    "score ACGTTGCA ACG-TGCA",
]
STORING = [
    "all-vs-all proteins.fa --include-self --evalue --mode local",
    "search reads.fa genes.fa --top 2 --gap-extend 0.5 --aligned",
    "pairs pairs.csv --keep weight --report score",
    "find reads.fa genes.fa --max-distance 2",
]


def commands(group=None, prefix=""):
    """Each command's flags and arguments, with the words that each takes."""
    found = {}
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            found |= commands(command, f"{name} ")
            continue
        found[prefix + name] = [
            f"{flag} {choice}".strip()
            for each in command.params
            for flag in each.opts
            for choice in ("", *_choices(each))
        ]
    return found


def _choices(parameter):
    kind = getattr(parameter, "type_descriptor", None) or parameter.type  # by Typer's version
    return getattr(kind, "choices", None) or ()


def names():
    """Each public name, with its parameters in order, or its attributes."""
    found = {}
    for module in (gpualign, gpualign.plot):
        for name in module.__all__:
            found |= _described(f"{module.__name__}.{name}", getattr(module, name))
    return found


def _described(name, value):
    if inspect.isfunction(value):
        return {name: [_parameter(each) for each in inspect.signature(value).parameters.values()]}
    if not inspect.isclass(value):
        return {name: []}
    found = {name: [f"is {each.__name__}" for each in value.__mro__ if each.__name__ in _BASES]}
    found[name] += list(getattr(value, "_fields", ()))
    if dataclasses.is_dataclass(value):
        found[name] += [_parameter(each) for each in inspect.signature(value).parameters.values()]
    for member, method in inspect.getmembers(value, callable):
        if not member.startswith("_") and inspect.isfunction(method):
            found |= _described(f"{name}.{member}", method)
    return found


_BASES = ("GpualignError", "ValueError", "UserWarning", "tuple")


def _parameter(each):
    default = "" if each.default is each.empty else f"={each.default!r}"
    return "*" * (each.kind is each.KEYWORD_ONLY) + each.name + default


def stored(run, job):
    """What a file and a dataset record of the job, less what tells of the machine and the day."""
    run(f"{job} -q --backend numpy --overwrite -o stored.parquet")
    run(f"{job} -q --overwrite -o stored/ --part-size 3")
    schema = pq.read_schema("stored.parquet")
    record = json.loads(schema.metadata[b"gpualign"])
    manifest = json.loads(Path("stored/_gpualign_manifest.json").read_text())
    return {
        "columns": [f"{field.name}: {field.type}" for field in schema],
        "record": record | {"version": None},
        "manifest": manifest | {"version": None, "input_stamp": None},
    }


def main():
    def run(words):
        return subprocess.check_output(
            [sys.executable, "-m", "gpualign", *words.split()], text=True
        )

    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(shutil.copytree(HERE / "inputs", Path(scratch, "inputs")))
        pins = {
            "commands": commands(),
            "names": names(),
            "printed": {job: run(job) for job in PRINTING},
            "stored": {job: stored(run, job) for job in STORING},
        }
    sections = (
        f' "{section}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n }"
        for section, entries in pins.items()
    )
    (HERE / "pins.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    main()
