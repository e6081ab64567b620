"""The examples in the README and the docs run, and print what they show."""

import doctest
import re
import runpy
import shlex
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from conftest import ROOT
from support.frames import gene_of
from support.oracles import reverse_complement
from support.running import write_fasta
from support.samples import PROTEIN

PAGES = [
    ROOT / "README.md",
    ROOT / "benchmarks" / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
]


def blocks(language):
    found = [
        (page, re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)) for page in PAGES
    ]
    return [pytest.param("".join(texts), id=page.name) for page, texts in found if texts]


@pytest.fixture(autouse=True)
def docs_at_hand(tmp_path, monkeypatch):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("text", blocks("pycon"))
def test_python_examples(text):
    failed, tried = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, "docs", None, 0)
    )
    assert tried > failed == 0


@pytest.mark.parametrize("text", blocks("console"))
def test_commands_print_what_is_shown(command, text):
    examples = re.findall(r"^\$ (?:gpualign|scripts/run) (.*)\n((?:(?!\$ ).*\n)*)", text, re.M)
    assert examples
    for words, shown in examples:
        assert command(words).out == shown


def test_the_commands_in_the_readmes_table(command, tmp_path):
    proteins = (ROOT / "docs" / "simulated.fasta").read_text()
    for name in ("queries", "targets", "proteins", "a", "b", "first", "second"):
        (tmp_path / f"{name}.fasta").write_text(proteins)
    shutil.copytree(tmp_path, tmp_path / "genomes", ignore=shutil.ignore_patterns("docs"))
    write_fasta(tmp_path / "primers.fasta", ["GATTACA"])
    write_fasta(tmp_path / "genome.fasta", ["CCGATTACATTGATCACAGG"])
    pq.write_table(pa.table({"query": ["ACGT"], "target": ["AGT"]}), tmp_path / "pairs.parquet")
    commands = re.findall(r"\| `gpualign (.*?)` \|", PAGES[0].read_text())
    assert len(commands) >= 10
    for words in commands:
        command(words.replace("devices --check", "devices"))  # the check has a test of its own


def test_the_recipes_for_annotating(command, tmp_path, rng):
    proteins = {f"p{k} enzyme {k}": "".join(rng.choices(PROTEIN, k=90)) for k in range(3)}
    genes = {name: gene_of(each) for name, each in proteins.items()}
    first, second, _ = genes.values()
    allele = {"p9 an allele": first[:99] + "TGGTGG" + first[105:]}
    write_fasta(tmp_path / "genes.fasta", allele | genes)
    write_fasta(tmp_path / "assembly.fasta", [first + "ACGTA" + reverse_complement(second) + first])
    for name in ("proteins", "database"):
        write_fasta(tmp_path / f"{name}.fasta", proteins)
    text = (ROOT / "docs" / "homology.md").read_text().split("## Recipes")[1].split("\n## ")[0]
    for words in re.findall(r"^gpualign (.*)", text, re.M):
        command(*(each.replace(" ", ",") for each in shlex.split(words)))
        found = re.findall(r"enzyme (\d)", (tmp_path / words.split()[-1]).read_text())
        expected = {"titles.m8": "012", "titles.tsv": "001122"}.get(words.split()[-1], "001")
        assert "".join(found) == expected


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        titles = re.findall(r"^#+ (.*)", (page.parent / path).read_text(), re.M)
        assert not anchor or anchor in [
            each.lower().replace(" ", "-").replace("'", "") for each in titles
        ]


def test_the_example_is_what_its_script_makes():
    made = runpy.run_path(ROOT / "scripts" / "make_example.py")["example"]()
    assert made == (ROOT / "docs" / "simulated.fasta").read_text()
