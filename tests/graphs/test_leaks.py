"""`split` and `purge` warn of what their links miss, with advice that works, and of no more."""

import re
import warnings

import pyarrow as pa
import pytest

from gpualign import Aligner, GpualignWarning, Job, read

from support.oracles import reverse_complement
from support.running import write_fasta
from support.samples import DNA, PROTEIN, mutated


@pytest.fixture
def drawn(rng):
    return lambda size, letters=PROTEIN: "".join(rng.choices(letters, k=size))


def advice(printed, what):
    return re.search(rf"To catch {what}, .*?(--mode .*?)\.(?: |$)", printed.err, re.M)[1]


def kept(printed):
    return re.findall(r">(\S+)", printed.out)


@pytest.mark.parametrize("job", ["--min-identity 0.9", "--preset edit --max-distance 2"])
def test_purge_counts_the_fragments_that_it_keeps(command, tmp_path, drawn, job):
    test = [drawn(size) for size in (40, 300, 700)]
    records = {"holds": drawn(33) + test[0] + drawn(90), "within": test[2][301:480]}
    records |= {"changed": test[1][20:70] + "W" + test[1][71:150], "clean": drawn(300)}
    write_fasta(tmp_path / "test.fa", test)
    write_fasta(tmp_path / "set.fa", records)
    first = command("purge set.fa --against test.fa -q", job)
    assert kept(first) == list(records)
    assert "At least 3 kept records lie within" in first.err
    assert "such as 'holds' with '0'" in first.err
    second = command("purge set.fa --against test.fa -q", job, advice(first, "fragments"))
    assert (kept(second), second.err) == (["clean"], "")
    whole = command("purge set.fa --against test.fa -q --identity full", job)
    assert (whole.out, whole.err) == (first.out, "")


@pytest.mark.parametrize("output", ["kept.fa", "kept/"])
def test_reads_of_either_strand_of_a_large_genome(command, tmp_path, rng, drawn, output):
    genome = drawn(3 * 10**6, DNA)
    reads = [genome[k : k + 250] for k in rng.sample(range(len(genome) - 250), 20)]
    write_fasta(tmp_path / "genome.fa", [genome])
    write_fasta(
        tmp_path / "reads.fa", [*reads[:12], *map(reverse_complement, reads[12:]), "N" * 99]
    )
    printed = command("purge reads.fa --against genome.fa --min-identity 0.95 -q -o", output)
    assert "21 records could not be linked at all" in printed.err
    assert "At least 20 kept records" in printed.err
    assert advice(printed, "fragments").endswith("--strand both")


@pytest.mark.parametrize("least", [0.3, 0.6])
def test_a_shared_domain_is_found_by_a_sample(command, tmp_path, rng, drawn, least):
    domains = [drawn(70) for _ in range(12)]
    letters = [drawn(150) + e + drawn(40) for e in domains]
    letters += [drawn(30) + mutated(rng, PROTEIN, e, 0.05) + drawn(200) for e in domains]
    write_fasta(tmp_path / "set.fa", letters)

    def parted(printed):
        parts = [line.split("\t")[2] for line in printed.out.splitlines()[1:]]
        return sum(a != b for a, b in zip(parts[:12], parts[12:], strict=True))

    job = f"split set.fa -q --folds 2 --min-identity {least}"
    first = command(job)
    assert parted(first) > 0
    assert f" {parted(first)} of 12 sequences of the part '1' have a relative" in first.err
    job = job.partition(" --min")[0] if "drop --min-identity" in first.err else job
    second = command(job, advice(first, "relatives"))
    assert (parted(second), second.err) == (0, "")


def test_a_fragment_is_found_between_any_two_parts(drawn):
    wholes = [drawn(200) for _ in range(30)]
    with pytest.warns(GpualignWarning, match="lie within") as issued:
        table = Aligner().split(wholes + [e[50:120] for e in wholes], folds=5, min_identity=0.9)
    parts = table["split"].to_pylist()
    count = sum(a != b for a, b in zip(parts[:30], parts[30:], strict=True))
    assert f"At least {count} sequences" in str(issued[0].message)
    assert 'add mode="local" min_coverage=0.8 coverage_of="shorter"' in str(issued[0].message)


@pytest.mark.parametrize("letters", [DNA, PROTEIN])
def test_whole_relatives_just_below_the_threshold_get_no_warning(rng, drawn, letters):
    root = drawn(200, letters)
    family = [mutated(rng, letters, root, 0.04) for _ in range(30)]
    with warnings.catch_warnings(action="error"):
        table = Aligner().purge(family[5:], family[:5], min_identity=0.97)
    assert len(table) > 10


def test_a_fragment_of_another_group_is_no_missed_link(drawn):
    whole = drawn(120)
    test = pa.table({"sequence": [whole], "kind": ["a"]})
    other, same = (pa.table({"sequence": [whole[:80]], "kind": [each]}) for each in "ba")
    assert len(Aligner().purge(other, test, min_identity=0.9, group_by="kind")) == 1
    with pytest.warns(GpualignWarning, match="1 kept record lies within"):
        Job.purge(Aligner(), same, test, min_identity=0.9, group_by="kind").stream().read_all()


def test_equal_sequences_of_two_groups_in_two_parts(drawn):
    letters = [drawn(60) for _ in range(12)]
    table = pa.table({"sequence": letters * 2, "site": ["x"] * 12 + ["y"] * 12})
    with pytest.warns(GpualignWarning, match='pass together="site"') as issued:
        parts = Aligner().split(table, folds=2, min_identity=0.9, group_by="site")["split"]
    count = sum(a != b for a, b in zip(parts[:12], parts[12:], strict=True))
    assert f"({count} cases" in str(issued[0].message)


@pytest.mark.parametrize("job", ["cluster --method components", "split --mode infix --folds 2"])
def test_a_stub_that_joins_strangers(command, tmp_path, drawn, job):
    reads = {f"r{k}": drawn(150, DNA) for k in range(10)}
    write_fasta(tmp_path / "good.fa", reads | {"piece": reads["r0"][:40]})
    write_fasta(tmp_path / "bad.fa", reads | {"stub": "ACG"})
    assert "by chance" not in command(job, "good.fa --min-identity 0.97").err
    assert "holds 'stub', which has 3 letters" in command(job, "bad.fa --min-identity 0.97").err
    assert "by chance" not in command(job, "bad.fa --min-identity 0.97 --mode global").err


def test_a_stub_in_the_test_set(drawn):
    records = [drawn(300) for _ in range(20)]
    linking = {"min_identity": 0.9, "min_coverage": 0.8, "coverage_of": "shorter"}
    with pytest.warns(GpualignWarning, match="by chance") as issued:
        table = Aligner(mode="local").purge(records, ["WC", drawn(99)], **linking)
    assert f"Removed {20 - len(table)} records" in str(issued[0].message)


def test_a_test_set_with_no_letters(tmp_path, drawn):
    (path := tmp_path / "test.fa").write_text(f">a {drawn(50)}\n>b {drawn(50)}\n>c\nMKV\n")
    with pytest.warns(GpualignWarning, match="no letters in 2 of its 3 records"):
        Aligner().purge(["MKWL"], read(path), min_identity=0.9)
    with pytest.warns(GpualignWarning, match="nothing is like it"):
        Aligner().purge([drawn(50)], ["", ""], min_identity=0.9)
