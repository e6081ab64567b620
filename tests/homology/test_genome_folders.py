"""Genomes as NCBI and annotators hand them out, and what `--aai` and edge lists make of them."""

import shutil

import pandas as pd
import pytest

from support.running import write_fasta
from support.samples import DNA, PROTEIN

LAYOUTS = {
    "ncbi": ["data/{}/protein.faa", "data/{}/cds_from_genomic.fna", "data/{0}/{0}_genomic.fna"],
    "ftp": ["{}_protein.faa", "{}_genomic.fna", "{}_translated_cds.faa"],
    "prokka": ["{0}/{0}.faa", "{0}/{0}.ffn", "{0}/{0}.fna", "{0}/{0}.fsa", "{0}/{0}.gff"],
    "bakta": ["{}.faa", "{}.hypotheticals.faa", "{}.ffn", "{}.fna"],
}


@pytest.fixture
def genes(rng):
    return ["".join(rng.choices(PROTEIN, k=60)) for _ in range(5)]


def write(folder, paths, genomes, genes, rng):
    for genome in genomes:
        for path in (folder / each.format(genome) for each in paths):
            path.parent.mkdir(parents=True, exist_ok=True)
            letters = genes if path.suffix == ".faa" else ["".join(rng.choices(DNA, k=200))]
            write_fasta(path, {f"{genome}{k}": each for k, each in enumerate(letters)})


@pytest.mark.parametrize("given", ["in", "in.zip"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_only_the_proteomes_are_compared(command, tmp_path, genes, rng, layout, given):
    write(tmp_path / "in", LAYOUTS[layout], "ABC", genes, rng)
    shutil.make_archive("in", "zip", "in")
    assert command("best-hits", given, "--aai aai.tsv -o hits.parquet -q").err == ""
    assert pd.read_csv("aai.tsv", sep="\t").iloc[:, 2:].values.tolist() == [[5, 1, 0, 1]] * 3
    pairs = command("convert hits.parquet --format fasta --sequences", given).out
    assert pairs.count(genes[0]) == 12


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_genome_with_no_proteome_is_named(command, tmp_path, genes, rng, layout):
    write(tmp_path / "in", LAYOUTS[layout], "AB", genes, rng)
    write(
        tmp_path / "in", [e for e in LAYOUTS[layout] if e.endswith("fna")][-1:], ["A2"], genes, rng
    )
    (line,) = command("best-hits in -q").err.splitlines()
    assert "leaves out 1 file with no .faa" in line
    assert "A2" in line


def test_other_ways_to_mix_the_kinds_get_advice_that_suits_the_command(
    command, genes, rng, tmp_path
):
    write(tmp_path / "in", LAYOUTS["bakta"], "AB", genes, rng)
    assert "has files of proteins" in command("all-vs-all in --report score").err
    said = command("best-hits in/A.faa in/B.fna").err
    assert (".faa" in said.partition("scored as")[2], "--translate" in said) == (True, False)
    assert "--translate" in command("search in/B.fna in/A.faa").err


def test_an_aai_of_dna(command, tmp_path, genes, rng):
    write(tmp_path, ["{}.fna"], "AB", genes, rng)
    job = "best-hits A.fna B.fna --aai aai.tsv --overwrite -q"
    assert "not of amino acids" in command(job).err
    assert command(job, "--alphabet dna").err == ""


@pytest.mark.parametrize("output", ["hits.tsv", "hits/"])
def test_copies_that_tie_count_once_each(command, tmp_path, genes, output):
    write_fasta(tmp_path / "A.faa", [genes[0]] * 3 + [genes[1]] * 2 + genes[2:4])
    write_fasta(tmp_path / "B.faa", [genes[1], genes[0]] * 4 + [genes[4]])
    command("best-hits A.faa B.faa --keep-ties --aai aai.tsv -o", output)
    (row,) = pd.read_csv("aai.tsv", sep="\t").to_dict("records")
    assert (row["reciprocal_hits"], row["shared"]) == (5, pytest.approx(5 / 7))


def test_ids_that_genomes_share(command, tmp_path, genes, rng):
    write(tmp_path, ["{}.faa"], "AB", genes, rng)
    write_fasta(tmp_path / "C.faa", {"A0": genes[4], "A4": genes[0], "C0": genes[3]})
    assert command("best-hits A.faa B.faa --format abc -q").err == ""
    assert command("best-hits A.faa C.faa -o hits.parquet -q").err == ""
    for job in ("best-hits A.faa C.faa", "convert hits.parquet"):
        for format in ("abc", "blast6"):
            assert "The genomes share 2 ids" in command(job, "--format", format).err
