"""No word of a command line is dropped, or taken for something else, without a word."""

import re

import pytest

from gpualign.cli.commands import COMMANDS, PLOTS
from gpualign.cli.groups import parameters

from support.running import write_fasta
from support.samples import PROTEIN


@pytest.fixture(autouse=True)
def sets(tmp_path, rng):
    a, b, clean = ("".join(rng.choices(PROTEIN, k=60)) for _ in range(3))
    (tmp_path / "held").mkdir()
    write_fasta(tmp_path / "held" / "a.fa", {"a": a})
    write_fasta(tmp_path / "held" / "b.fa", {"b": b})
    write_fasta(tmp_path / "train.fa", {"like_a": a, "like_b": b, "clean": clean})
    write_fasta(tmp_path / "train2.fa", {"more": clean[::-1]})
    rows = [
        "id,sequence,other,v,j",
        *(f"s{k},{a},{b},{each}" for k, each in enumerate(["x/y,z", "x,y/z", "x,y/z", "x,"])),
    ]
    (tmp_path / "set.csv").write_text("\n".join(rows))


PURGE = "purge --min-identity 0.5 -q"


@pytest.mark.parametrize("slow", ["", " --min-score +1"], ids=["plain", "by Typer"])
def test_every_test_set_counts(command, slow):
    printed = command(PURGE, f"train.fa --against held/a.fa --against=held/b.fa{slow}")
    assert (re.findall(r">(\S+)", printed.out), printed.err) == (["clean"], "")


def test_a_pair_agrees_in_every_column_of_group_by(command):
    printed = command("all-vs-all set.csv --group-by v --group-by j --report score")
    assert [line.split()[2:4] for line in printed.out.splitlines()[1:]] == [["s1", "s2"]]
    assert "nothing in column 'v' or 'j'" in printed.err


def test_a_flag_that_names_inputs_or_columns_takes_them_all_where_several_can_count():
    every = (each for command in (COMMANDS | PLOTS).values() for each in parameters(command))
    naming = (
        e for e in every if e.declared.metavar in ("FILE", "RESULT", "COLUMN") or "column" in e.name
    )
    outputs = {"output", "aai", "removed", "representatives", "summary"}
    of_one = {"query_column", "target_column", "value", "costs", "links", "clusters"}
    of_one |= {"columns"}  # It is one list, as in BLAST.
    assert {each.name for each in naming if not each.is_list} == outputs | of_one


@pytest.mark.parametrize(
    ("job", "first", "last"),
    [
        ("all-vs-all train.fa", "--min-identity 0.9", "--min-identity=0"),
        ("all-vs-all train.fa --min-score +1", "--mode local", "--mode global"),
        ("all-vs-all train.fa", "-qo first.tsv", "--output -"),
        ("all-vs-all set.csv", "--sequence-column sequence", "--sequence-column other"),
        ("show ACGT AGT", "--gap 3", "--gap 2"),
    ],
)
def test_any_other_flag_takes_its_last_value_with_a_warning(command, job, first, last):
    twice, once = command(job, first, last), command(job, last, last)
    assert twice.out == once.out
    assert (twice.err.count("given more than once"), "Warning" in once.err) == (1, False)


def test_a_warning_shows_no_credentials(command):
    said = command("all-vs-all train.fa -o s3://me:secret@lab/a.tsv?key=secret -o -").err
    assert ("s3://lab/a.tsv" in said, "secret" in said) == (True, False)


BOTH = "`--against held/a.fa --against held/b.fa`"


@pytest.mark.parametrize(
    ("job", "code", "advice"),
    [
        (f"{PURGE} train.fa --against held/a.fa held/b.fa", 0, BOTH),
        (f"{PURGE} --against held/a.fa held/b.fa train.fa", 0, BOTH),
        (f"{PURGE} --against=held/a.fa held/b.fa --threads 1 train.fa", 0, BOTH),
        ("all-vs-all train.fa --add held/a.fa held/b.fa", 0, "`--add held/a.fa --add held/b.fa`"),
        ("all-vs-all set.csv --group-by v j", 1, "`--group-by v --group-by j`"),
        ("all-vs-all set.csv --missing NA None", 1, "`--missing NA,None`"),
        ("search train.fa train.fa --evalue 1e-5", 1, "`--max-evalue 1e-5`"),
        ("all-vs-all train.fa --both-orders true", 1, "takes no value"),
        ("convert x.parquet --sequences train.fa train2.fa", 2, "--sequences train2.fa`"),
    ],
)
def test_a_value_that_is_taken_for_an_input_gets_the_words_to_type(command, job, code, advice):
    assert advice in command(job, code=code).err


@pytest.mark.parametrize(
    "job",
    [
        f"{PURGE} --against held/a.fa train.fa",
        f"{PURGE} --against held/a.fa train.fa train2.fa",
        f"{PURGE} train.fa train2.fa --against held/a.fa",
        f"{PURGE} train.fa --against held/a.fa -- train2.fa",
        "search --top 1 train.fa train2.fa held",
        "all-vs-all train.fa --min-identity 0.9 --min-identity 0.90 --include-self train2.fa",
        "show --mode local ACGT AGT",
        "score --gap 2 -ACG TACG",
    ],
)
def test_a_command_line_that_is_right_gets_no_warning(command, job):
    assert "Warning" not in command(job).err
