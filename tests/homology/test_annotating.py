"""`--keep` copies the columns of sets, and `--sites` leaves the best row for each place."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gpualign import read_result
from gpualign.results import query_sites

from support.running import write_fasta
from support.samples import DNA, mutated

LETTERS = "MKWVTFISLLFLFSSAYS"


@pytest.fixture
def sets(command):
    write_fasta(Path("q.fa"), {"a  =1+1 \tand more ": LETTERS, "b": LETTERS[3:]})
    pq.write_table(pa.table({"id": ["c"], "sequence": [LETTERS], "taxon": [9606]}), "t.parquet")


def cells(*names):
    return [tuple(row.values()) for row in read_result("o.parquet").select(names).to_pylist()]


@pytest.mark.usefixtures("sets")
def test_each_input_gives_the_columns_that_it_has(command):
    command("search q.fa t.parquet --keep description --keep taxon -o o.parquet")
    assert read_result("o.parquet").column_names[-2:] == ["query_description", "target_taxon"]
    assert cells("query_description", "target_taxon") == [("=1+1 \tand more", 9606), ("", 9606)]
    assert ",'=1+1" in command("convert o.parquet --format csv").out.replace('"', "")


@pytest.mark.usefixtures("sets")
def test_a_file_of_a_set_may_lack_a_column(command):
    command("search q.fa q.fa t.parquet --keep taxon -o o.parquet")
    assert cells("target_taxon") == [(None,), (None,), (9606,)] * 2


@pytest.mark.usefixtures("sets")
def test_convert_adds_them_to_a_stored_result(command):
    command("search q.fa t.parquet -o o.parquet")
    flags = "--keep description --keep taxon"
    converted = command("convert o.parquet --sequences q.fa --sequences t.parquet", flags)
    assert converted.out == command("search q.fa t.parquet", flags).out


@pytest.mark.usefixtures("sets")
@pytest.mark.parametrize(
    ("job", "message"),
    [
        ("search q.fa t.parquet --keep host", "--keep host: there is no such column in q.fa or t."),
        ("cluster q.fa --min-identity 0.9 --keep host", "--keep host: there is no such column"),
        ("search q.fa t.parquet --sites --report score", "--sites needs the alignments"),
    ],
)
def test_mistakes_are_named(command, job, message):
    assert message in " ".join(command(job, code=2 if "--sites" in job else 1).err.split())


def test_a_contig_keeps_the_best_gene_for_each_place(command, rng):
    first, second, spacer = ("".join(rng.choices(DNA, k=300)) for _ in range(3))
    variants = {
        f"{k}{n}": mutated(rng, DNA, e, 0.05)
        for k, e in zip("ab", (first, second), strict=True)
        for n in "12"
    }
    write_fasta(Path("genes.fa"), variants | {"a": first, "b": second})
    write_fasta(Path("contig.fa"), [first + spacer + second + first])
    command("search contig.fa genes.fa --min-score 300 --per-pair 3 --sites -o o.parquet")
    assert cells("target_id", "query_start") == [("a", 0), ("a", 900), ("b", 600)]


@pytest.mark.parametrize(("compared", "tried"), [(2**20, 2**14), (7, 2**14), (2**20, 3)])
def test_the_rounds_equal_comparing_every_two_rows(monkeypatch, compared, tried):
    monkeypatch.setattr(query_sites, "_MOST_COMPARED", compared)
    monkeypatch.setattr(query_sites, "_MOST_TRIED", tried)
    random = np.random.default_rng(0)
    for longest in (2, 3, 8, 30) * 20:
        starts = random.integers(0, 60, 50)
        ends = starts + random.integers(0, longest, 50)
        shared = np.minimum.outer(ends, ends) - np.maximum.outer(starts, starts)
        expected = np.tril(2 * shared > (ends - starts)[:, None], -1).any(axis=1)
        assert query_sites._is_covered(starts, ends).tolist() == expected.tolist()
