"""Windows of long sequences lose no row, also where their bounds are met exactly."""

import pytest

from gpualign import Aligner, Job

from support.oracles import reverse_complement
from support.running import assert_same
from support.samples import DNA, SCORINGS, TWO_PIECES, mutated

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")
BLASTN = {"preset": "blastn", "mode": "local"}


def letters(rng, size, among=DNA):
    return "".join(rng.choices(among, k=size))


def same_with_and_without(options, queries, targets, screen="on", **request):
    job = Job.search(Aligner(**options, screen=screen), queries, targets, **request)
    expected = Aligner(**options, screen="off").search(queries, targets, **request)
    assert_same(job.table(), expected, (options, request))
    return expected


def uses_windows(options, queries, targets, **request):
    plan = Job.search(Aligner(**options), queries, targets, **request).estimate().plan
    return "windows" in plan


def evenly_edited(gene, kind, step, count):
    """No two edits break the same word. The new letter is T, which the gene lacks."""
    for at in range(step * count, 0, -step):
        gene = gene[:at] + {"X": "T", "D": "T" + gene[at], "I": "", "N": "N"}[kind] + gene[at + 1 :]
    return gene


@pytest.mark.parametrize("kind", "XDIN")
@pytest.mark.parametrize("mode", ["local", "infix"])
def test_a_copy_with_the_fewest_words_that_its_threshold_allows_is_found(rng, mode, kind):
    """Around it are only Ts, so that no word is shared by chance."""
    scorings = [{"preset": "blastn"}, SCORINGS["dna"] | {"ambiguity": "both"}, SCORINGS["ties"]]
    for _ in range(40):
        gene, step = letters(rng, rng.randint(90, 200), "ACG"), rng.randint(9, 14)
        copy = evenly_edited(gene, kind, step, rng.randint(1, len(gene) // step - 1))
        if kind == "N" and rng.random() < 0.5:
            gene, copy = copy, gene
        sides = [gene], ["T" * rng.randrange(1000, 1064) + copy + "T" * 900]
        options, side = rng.choice(scorings) | {"mode": mode}, "query"
        if mode == "local" and rng.random() < 0.5:
            sides, side = sides[::-1], "target"
        (row,) = Aligner(**options).search(*sides).to_pylist()
        coverage = {"min_coverage": row[f"{side}_coverage"], "coverage_of": side}
        for request in ({"min_score": row["score"]}, {"min_identity": row["identity"]} | coverage):
            assert len(same_with_and_without(options, *sides, **request)) == 1


def test_a_copy_with_many_gaps_pays_for_just_the_bands_that_it_crosses(rng):
    """No two bands have enough of its words."""
    options = {"preset": "blastn", "mode": "infix"}
    for count in range(36, 64, 4):
        gene, step = letters(rng, 3000), 3000 // count
        copy = ("T" * 16).join(gene[k : k + step] for k in range(0, 3000, step))
        genome = letters(rng, 9000) + copy + letters(rng, 9000)
        score = Aligner(**options).align(gene, genome).score
        assert len(same_with_and_without(options, [gene], [genome], min_score=score)) == 1


def test_a_copy_that_passes_gives_no_row_if_a_better_one_fails(rng):
    gene, flank = letters(rng, 400), letters(rng, 3000)
    whole = "".join(DNA[DNA.index(e) - 1] if k % 9 == 4 else e for k, e in enumerate(gene))
    part = evenly_edited(gene[:330], "X", 11, 29)
    request = {"min_identity": 0.9, "min_coverage": 0.8}
    assert len(same_with_and_without(BLASTN, [gene], [flank + part + flank], **request)) == 1
    genome = flank.join(["", part, whole, ""])
    assert len(same_with_and_without(BLASTN, [gene], [genome], **request)) == 0


@pytest.mark.parametrize("as_queries", [True, False])
@pytest.mark.parametrize("scoring", [BLASTN, TWO_PIECES[0] | {"mode": "local"}], ids=str)
def test_genes_in_contigs_on_both_strands(rng, scoring, as_queries):
    genes = [letters(rng, rng.randint(150, 400)) for _ in range(12)]
    contigs = []
    for _ in range(3):
        copies = [
            mutated(rng, DNA, each, rng.choice([0, 0.01, 0.04]))
            for each in rng.choices(genes, k=14)
        ]
        copies = [rng.choice([each, reverse_complement(each)]) for each in copies]
        contigs.append("".join(each + letters(rng, rng.choice([0, 900])) for each in copies))
    sides = (genes, [*contigs, genes[0][20:120], ""])[:: 1 if as_queries else -1]
    options = scoring | {"strand": "both"}
    request = {"min_identity": 0.9, "min_coverage": 0.8, "coverage_of": "shorter"}
    assert uses_windows(options, *sides, **request)
    rows = len(same_with_and_without(options, *sides, "auto", **request))
    assert rows < len(same_with_and_without(options, *sides, "auto", per_pair=3, **request))
    assert not uses_windows(options, *sides, **request | {"min_identity": 0.6})


def test_a_word_may_span_two_parts_of_the_index(rng):
    gene = letters(rng, 40, "ACG")
    genome = "T" * (2**22 - 20) + gene + "T" * 50
    found = Aligner(mode="infix").search([gene] * 30, [genome], min_identity=1)
    assert found["target_start"].to_pylist() == [2**22 - 20] * 30
