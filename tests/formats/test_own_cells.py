"""Records and kept columns come back with the cells that they had, and no formula runs."""

import csv

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.running import write_fasta
from support.samples import PROTEIN

NUMBERS = ["-2.5e-05", "+1E+3", "-.5", "-3.", "-inf", "-1,5", "-12%", "-", "+", "007", "-0"]
TEXTS = ["two\nlines", "a\ttab", 'a "quote"', '"', "a,b;c", "\x1b[2J", "x\u2028y", "--MKV-A*"]
FORMULAS = ["=1+1", "@SUM(A1)", "+cmd", "-2+3", "-A1", "-E5", "-1e5+A1", "-cmd|' /C calc'!A0"]
CELLS = NUMBERS + TEXTS + FORMULAS
JOBS = {
    "purge": "purge set.{0} --against test.fa --min-identity 0.9 -o out.{0}",
    "split": "split set.{0} --min-identity 0.9 --fractions out=1 --parts parts",
    "cluster": "cluster set.{0} --min-identity 0.9 --order input --representatives out.{0}",
    "pairs": "pairs set.{0} --query-column sequence --target-column sequence "
    "--keep note -o out.{0}",
}


def column(path, name):
    with open(path, newline="", encoding="utf-8") as file:
        return [row[name] for row in csv.DictReader(file, delimiter="\t,"[path.suffix == ".csv"])]


@pytest.fixture(autouse=True)
def held_out(tmp_path):
    write_fasta(tmp_path / "test.fa", ["W" * 50])


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
@pytest.mark.parametrize("job", JOBS)
def test_only_a_formula_changes_and_only_in_csv(command, tmp_path, rng, job, suffix):
    sequences = ["--" + "".join(rng.choices(PROTEIN, k=30)) for _ in CELLS]
    with open(tmp_path / f"set.{suffix}", "w", newline="", encoding="utf-8") as file:
        rows = [("sequence", "note"), *zip(sequences, CELLS, strict=True)]
        csv.writer(file, delimiter="\t,"[suffix == "csv"]).writerows(rows)
    command(JOBS[job].format(suffix))
    (path,) = tmp_path.glob(f"**/out.{suffix}")
    marked = ["'" * (suffix == "csv") + each for each in FORMULAS]
    assert column(path, "note") == NUMBERS + TEXTS + marked
    assert job == "pairs" or column(path, "sequence") == sequences


def test_a_formula_behind_white_space_stays_text(command, tmp_path):
    notes = [" =1+1", "\t=1+1", "\r@x", "\n=1", None]
    pq.write_table(pa.table({"sequence": ["MKV"] * 5, "quality": notes}), tmp_path / "set.parquet")
    command("purge set.parquet --against test.fa --min-identity 0.9 -o out.csv")
    assert column(tmp_path / "out.csv", "quality") == [*("'" + each for each in notes[:-1]), ""]


def test_qualities_come_back_by_every_way(command, tmp_path):
    qualities = ["@@IIH", "+5III", "-,;II", "=1+1I", '"II"I']
    (tmp_path / "set.fq").write_text(
        "".join(f"@r{k}\nACGTA\n+\n{e}\n" for k, e in enumerate(qualities))
    )
    job = "--against test.fa --alphabet protein --min-identity 0.9 -o"
    command("purge set.fq", job, "first.csv")
    command("purge first.csv", job, "again.csv")
    command("purge set.fq", job, "stored.parquet")
    command("convert stored.parquet -o converted.csv")
    for name in ("first", "again", "converted"):
        assert column(tmp_path / f"{name}.csv", "quality") == qualities


@pytest.mark.parametrize(
    ("text", "flags", "letters"),
    [
        (">a\nMKVl  \r\nA-C* \n", "", "MKVlA-C*"),
        (">a\n  1 mkvla cdefg\n 11 hik\xa0\n", "", "mkvlacdefghik"),
        ("id,sequence\na,MKVl A-C*\n", "", "MKVlA-C*"),
        (">a\nto be 2\nor not\n", " --alphabet text", "to be 2or not"),
    ],
)
def test_a_sequence_keeps_its_case_gaps_and_stop_but_no_layout(
    command, tmp_path, text, flags, letters
):
    (tmp_path / "set").write_text(text, encoding="utf-8")
    command("purge set --against test.fa --min-identity 0.9 -o out.fa" + flags)
    command("cluster set --min-identity 0.9 --representatives kept.fa" + flags)
    for name in ("out.fa", "kept.fa"):
        assert (tmp_path / name).read_text() == f">a\n{letters}\n"


def test_a_part_of_a_table_and_a_sequence_file_has_the_records_of_both(command, tmp_path):
    (tmp_path / "a.fa").write_text(">a first\nHEAGAWGHEE\n")
    (tmp_path / "b.csv").write_text("id,sequence,mass\nb,MKWVTFISLL,7\n")
    command("split a.fa b.csv --min-identity 0.9 --fractions out=1 --parts parts")
    assert (tmp_path / "parts" / "out.csv").read_text().splitlines() == [
        "id,sequence,mass,header",
        "a,HEAGAWGHEE,,a first",
        "b,MKWVTFISLL,7,",
    ]
