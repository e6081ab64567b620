"""Published and textbook results."""

import json
import re

import pyarrow.parquet as pq
import pytest

from gpualign import Aligner

from conftest import ROOT
from support.oracles import Judge
from support.samples import SCORINGS

BACKENDS = ["numpy", "cpu"]
EXAMPLES = json.loads((ROOT / "tests" / "examples.json").read_text())


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("case", EXAMPLES, ids=lambda case: case["name"])
def test_textbook_cases(backend, case):
    aligner, pair = Aligner(**case["options"], backend=backend), (case["query"], case["target"])
    found = vars(aligner.align(*pair)) | {"optimal_paths": aligner.count_optimal(*pair)}
    assert {name: found[name] for name in case["expected"]} == case["expected"]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("mode", "expected"), [("semiglobal", (292.5, 65, 149)), ("local", (293.5, 63, 145))]
)
def test_haemoglobin_as_in_the_emboss_manual(real, backend, mode, expected):
    aligner = Aligner(preset="emboss", mode=mode, backend=backend)
    hit = aligner.align(*real("formats/emboss_manual/hba_hbb.fasta"))
    assert (hit.score, hit.matches, hit.length) == expected


def test_all_globins_from_file_to_file(cli, data, real, rng, tmp_path):
    done = cli("all-vs-all", data / "family.fasta", "-o", "globins.parquet", "--backend", "cpu")
    assert re.search(r"198,135 pairs in .* s \(.* GCUPS\) on the cpu back end", done.stderr)
    table, globins = pq.read_table(tmp_path / "globins.parquet"), real("family.fasta")
    assert len(table) == 198_135
    rows = table.take(rng.sample(range(len(table)), 300)).to_pylist()
    cases = [(globins[row["query_index"]], globins[row["target_index"]]) for row in rows]
    judge = Judge(matrix="BLOSUM62", gap_open=12, gap_extend=1)
    assert [row["score"] for row in rows] == judge.biopython_scores(cases)
    judge.check_rows(cases, rows)


def test_two_genome_slices_of_70_kb(real):
    (query,), (target,) = real("pairs/hpylori_26695_B.fasta"), real("pairs/hpylori_J99_B.fasta")
    hit = Aligner(**SCORINGS["dna"], memory="8M").align(query, target)
    assert hit.score == 87325
    Judge(**SCORINGS["dna"]).check_rows([(query, target)], [vars(hit)])


@pytest.mark.parametrize("mode", ["global", "local"])
def test_titin_against_itself(real, mode):
    (titin,) = real("titin.fasta")
    hit = Aligner(mode=mode, **SCORINGS["blosum"]).align(titin, titin)
    assert hit.cigar == "34350="
    Judge(mode=mode, **SCORINGS["blosum"]).check_rows([(titin, titin)], [vars(hit)])


@pytest.mark.parametrize("mode", ["infix", "local"])
def test_a_read_is_found_in_ten_million_letters(rng, mode):
    target = rng.randbytes(10**7).translate(b"ACGT" * 64)
    hit = Aligner(mode=mode).align(target[7_654_321:][:150], target)
    assert (hit.score, hit.cigar, hit.target_start) == (300, "150=", 7_654_321)
