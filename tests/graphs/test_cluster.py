"""Clusters are those of the definitions, however they are computed and written."""

import re
import shutil
import subprocess
from collections import Counter

import biom.parse
import pyarrow as pa
import pytest
from Bio import SeqIO

import gpualign
from gpualign import Aligner, GpualignWarning, InputError, Job, OptionError, read
from gpualign.graphs import greedy as choosing
from gpualign.reducers import protocol

from support.running import write_fasta
from support.samples import DNA, PROTEIN
from support.sets import by_length, components, greedy, identities_in, relatives

METHODS = ["greedy", "components"]
JOBS = [
    ({"mode": "infix"}, {"min_identity": 0.9}),
    ({"mode": "infix", "strand": "both", "alphabet": "dna"}, {"min_identity": 0.85}),
    ({}, {"min_identity": 0.8}),
    ({"preset": "edit"}, {"max_distance": 3}),
    ({"mode": "local"}, {"min_identity": 0.9, "min_coverage": 0.8, "coverage_of": "target"}),
    ({"mode": "local"}, {"max_evalue": 1e-9}),
    ({"mode": "semiglobal"}, {"min_score": 55}),
]


def assert_as_defined(table, method, order, links, kinds=None):
    leaders = greedy(order, links, kinds) if method == "greedy" else components(order, links)
    numbers, sizes = (
        {each: k for k, each in enumerate(each for each in order if leaders[each] == each)},
        Counter(leaders.values()),
    )
    ids = table["id"].to_pylist()
    for k, row in enumerate(table.to_pylist()):
        its = leaders[k]
        identity = None if method == "components" else 1 if its == k else links[k, its]
        assert list(row.values()) == [k, ids[k], numbers[its], sizes[its], its, ids[its], identity]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("options", "filters"), JOBS)
@pytest.mark.filterwarnings("ignore:.* by chance")
def test_clusters_are_those_of_the_definition(rng, monkeypatch, method, options, filters):
    for count in (1, 2, 30, 120, 120):
        letters = DNA if "alphabet" in options else rng.choice([DNA, PROTEIN])
        sequences = [*relatives(rng, letters, count), *[""] * (count == 30)]
        for name, values in (
            ("MOST_AT_ONCE", [7, 2**15]),
            ("_FEW_PAIRS", [6, 4096]),
            ("_PAIRS_EACH", [1, 16]),
            ("_FEWEST_IN_A_ROUND", [1, 256]),
        ):
            monkeypatch.setattr(choosing, name, rng.choice(values))
        monkeypatch.setattr(protocol, "FEW_PAIRS", rng.choice([0, 256]))
        links = identities_in(
            Aligner(**options, screen="off").search(sequences, sequences, **filters)
        )
        aligner = Aligner(
            **options,
            threads=rng.choice([1, 3]),
            screen=rng.choice(["on", "on", "auto", "off"]),
            backend="numpy" if count < 9 else "cpu",
        )
        assert_as_defined(
            aligner.cluster(sequences, method=method, **filters),
            method,
            by_length(sequences),
            links,
            sequences,
        )
        table = aligner.cluster(sequences, method=method, order="input", **filters)
        assert_as_defined(table, method, range(len(sequences)), links, sequences)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "least"), [("family.fasta", 0.8), ("amplicons.fasta", 0.97)])
def test_real_sets(real, method, name, least):
    sequences, aligner = real(name)[:500], Aligner(mode="infix")
    links = identities_in(aligner.search(sequences, sequences, min_identity=least, screen="off"))
    assert_as_defined(
        aligner.cluster(sequences, method=method, min_identity=least),
        method,
        by_length(sequences),
        links,
    )


@pytest.mark.parametrize("method", METHODS)
def test_abundance_groups_and_copies(rng, method):
    sequences, aligner = relatives(rng, DNA, 60), Aligner()
    sizes, groups = rng.choices([1, 2, 10], k=60), rng.choices("ab", k=60)
    table = pa.table(
        {
            "id": [f"s{k};size={n};x" for k, n in enumerate(sizes)],
            "sequence": sequences,
            "n": sizes,
            "g": groups,
        }
    )
    links = identities_in(aligner.search(table, table, min_identity=0.8, group_by="g"))
    order = sorted(by_length(sequences), key=lambda k: -sizes[k])
    for how in ({"order": "abundance"}, {"abundance_column": "n"}):
        assert_as_defined(
            aligner.cluster(table, method=method, min_identity=0.8, group_by="g", **how),
            method,
            order,
            links,
        )
    same = aligner.cluster(["ACGTTGCA" * 9] * 3000, method=method, min_identity=1)
    assert set(same["representative_index"].to_pylist()) == {0}
    assert (
        int(
            re.search(r"Aligned ([\d,]+)", same.schema.metadata[b"summary"].decode())[1].replace(
                ",", ""
            )
        )
        < 9000
    )


@pytest.fixture
def reads(tmp_path, rng):
    sequences = relatives(rng, DNA, 80, 60, 0.03)
    (tmp_path / "set.fa").write_text(
        "".join(
            f">s{k} sample {k}, é\n{each[:20].lower()}\n{each[20:]}\n"
            for k, each in enumerate(sequences)
        )
    )
    return sequences


@pytest.mark.parametrize("method", METHODS)
def test_links_from_three_shards(command, reads, monkeypatch, method):
    monkeypatch.setattr(choosing, "_MOST_HELD", 50)
    for shard in range(3):
        command(f"all-vs-all set.fa --min-identity 0.7 -o all/ --part-size 300 --shard {shard}/3")
        if shard < 2:
            assert (
                "incomplete" in command("cluster set.fa --links all --min-identity 0.9", code=1).err
            )
    for least in (0.7, 0.9):
        links = {
            pair: value
            for pair, value in identities_in(gpualign.read_result("all")).items()
            if value >= least
        }
        links |= {pair[::-1]: value for pair, value in links.items()}
        command(
            f"cluster set.fa --links all --min-identity {least} --method {method} -o "
            f"{least}.parquet"
        )
        assert_as_defined(gpualign.read_result(f"{least}.parquet"), method, by_length(reads), links)
    assert (
        command("cluster set.fa --links all --method", method).out
        == command("convert 0.7.parquet").out
    )


def test_links_that_may_be_wrong_are_refused(reads, tmp_path):
    aligner = Aligner()
    job = lambda **wanted: aligner.all_vs_all(reads, **wanted)  # noqa: E731
    whole, changed = job(), ["TG"[reads[0][0] == "T"] + reads[0][1:], *reads[1:]]
    released = whole.replace_schema_metadata({"gpualign": whole.schema.metadata[b"gpualign"]})
    for sequences, links, cause in (
        (reads, job(min_identity=0.95), "more strictly"),
        (reads, job(min_score=5), "more strictly"),
        (reads, job(top=3, both_orders=True), "more strictly"),
        (reads, job(report="score"), "no column 'identity'"),
        (reads, aligner.search(reads, reads), "result of search"),
        (reads, aligner.all_vs_all(reads[:9], add=reads[9:]), "incomplete"),
        (reads, whole.replace_schema_metadata(), "lost gpualign's metadata"),
        (reads[1:], whole, "other sequences"),
        (reads[::-1], whole, "other sequences"),
        (changed, whole, "other sequences"),
        (reads[::-1], released, "other sequences"),
        ({f"x{k}": each for k, each in enumerate(reads)}, whole, "other sequences"),
    ):
        with pytest.raises(InputError, match=cause):
            aligner.cluster(sequences, links=links, min_identity=0.9)
    with pytest.warns(GpualignWarning, match="mode has no effect"):
        found = Aligner(mode="local").cluster(reads, links=released, min_identity=0.9)
    assert found.equals(aligner.cluster(reads, links=whole, min_identity=0.9))


def clusters_of(command, job):
    found = {}
    for line in command(job).out.splitlines()[1:]:
        found.setdefault(line.split("\t")[5], set()).add(line.split("\t")[1])
    return found


@pytest.mark.parametrize("method", METHODS)
def test_other_tools_read_the_formats(command, reads, tmp_path, method):
    job = f"cluster set.fa --min-identity 0.9 --method {method}"
    expected = clusters_of(command, job)
    told = command(job, "-o out.uc --representatives kept.fa").err
    assert f"80 sequences in {len(expected)} clusters" in told
    originals = SeqIO.to_dict(SeqIO.parse(tmp_path / "set.fa", "fasta"))
    kept = {
        each.id: (each.description, each.seq) for each in SeqIO.parse(tmp_path / "kept.fa", "fasta")
    }
    assert kept == {name: (originals[name].description, originals[name].seq) for name in expected}
    pairs = [tuple(line.split("\t")) for line in command(job, "--format mmseqs").out.splitlines()]
    assert sorted(pairs) == sorted((a, b) for a in expected for b in expected[a])
    assert all(
        a in (b, before) for (a, b), (before, _) in zip(pairs, [("", ""), *pairs], strict=False)
    )

    # biom takes what precedes an underscore for the sample.
    lines = re.sub(r"\t(s\d+)", r"\t\1_0", (tmp_path / "out.uc").read_text()).splitlines()
    assert {(a[:-2], b) for a, b in biom.parse.parse_uc(lines).nonzero()} == set(pairs)
    for kind, _, size, _, _, _, _, cigar, query, target in map(str.split, lines):
        if kind == "H":
            runs = re.findall(r"(\d*)([MDI])", cigar.replace("=", f"{size}M"))
            spans = [
                sum(int(n or 1) for n, each in runs if each in kinds) for kinds in ("MD", "MI")
            ]
            assert spans == [len(originals[name[:-2]]) for name in (query, target)]
        if kind == "C":
            assert int(size) == len(expected[query[:-2]])


@pytest.mark.parametrize("letters", [DNA, PROTEIN])
def test_cd_hits_script_reads_clstr(command, rng, tmp_path, letters):
    script = (
        shutil.which("clstr2txt.pl")
        or shutil.which("clstr2txt.pl", path="/usr/lib/cd-hit")
        or pytest.skip("CD-HIT is not installed")
    )
    write_fasta(tmp_path / "set.fa", relatives(rng, letters, 50))
    command(job := "cluster set.fa --min-identity 0.85", "-o out.clstr")
    printed = subprocess.run(
        [script, "out.clstr"], capture_output=True, text=True, check=True
    ).stdout
    theirs = {row[0]: row for row in map(str.split, printed.splitlines()[1:])}
    for index, name, cluster, size, leader, _, identity in map(
        str.split, command(job).out.splitlines()[1:]
    ):
        _, *counts, _, is_leader, percent, _ = theirs.pop(name)
        assert [*counts, is_leader] == [cluster, size, str(int(index == leader))]
        assert float(percent.rstrip("%")) == pytest.approx(100 * float(identity), abs=0.006)
    assert not theirs


def test_a_uc_line_is_vsearchs(command, tmp_path, rng):
    vsearch = shutil.which("vsearch") or pytest.skip("VSEARCH is not installed")
    whole = "".join(rng.choices(DNA, k=60)) + "ACGTC" + "".join(rng.choices(DNA, k=60))
    write_fasta(
        tmp_path / "set.fa",
        {
            "a": whole,
            "b": whole,
            "c": whole[:62] + whole[63:],
            "d": whole[9:62] + "A" + whole[62:-4],
        },
    )
    subprocess.run(
        [vsearch, "--cluster_fast", "set.fa", "--id", "0.9", "--uc", "theirs.uc"],
        check=True,
        capture_output=True,
    )
    assert (
        command("cluster set.fa --min-identity 0.9 --format uc").out
        == (tmp_path / "theirs.uc").read_text()
    )


def test_a_skipped_record_keeps_its_row(command, tmp_path):
    write_fasta(tmp_path / "set.fa", {"a": "AC#T", "b": "ACGTACGT", "c": "ACGTACGTA"})
    job = "cluster set.fa --min-identity 0.9 --skip-invalid"
    assert command(job).out.splitlines()[1:] == [
        "0\ta\t\t\t\t\t",
        "1\tb\t0\t2\t2\tc\t1",
        "2\tc\t0\t2\t2\tc\t1",
    ]
    assert (
        command(job, "--format clstr").out
        == ">Cluster 0\n0\t9nt, >c... *\n1\t8nt, >b... at +/100.00%\n"
    )
    command("all-vs-all set.fa --mode infix --both-orders --skip-invalid -o all.parquet")
    assert command(job, "--links all.parquet").out == command(job).out
    (tmp_path / "set.fa").write_text("")
    for format in ("tsv", "uc", "clstr", "mmseqs"):
        assert len(command(job, "--format", format).out.splitlines()) == (format == "tsv")


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        ("", 2, "Give a filter"),
        ("--min-score 5 --order abundance", 1, "record 2 (b;size=x): its ';size=' is 'x'"),
        ("--min-score 5 --abundance-column n", 1, "has no columns"),
        ("--min-score 5 -o out.sam", 2, "cannot hold clusters"),
        ("--min-score 5 -o out.tsv --representatives ./out.tsv", 2, "two outputs"),
        ("--min-score 5 -o out.tsv --representatives set.fa", 2, "also an input"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(command, tmp_path, words, code, cause):
    write_fasta(tmp_path / "set.fa", {"a;size=3": "ACGT", "b;size=x": "ACGT"})
    assert cause in command(f"cluster set.fa {words}".strip(), code=code).err
    assert [each.name for each in tmp_path.iterdir()] == ["set.fa"]


def test_pairs_have_no_format_of_clusters(reads, tmp_path):
    with pytest.raises(OptionError, match="cannot hold pairs"):
        Job.all_vs_all(Aligner(), read(tmp_path / "set.fa")).write(tmp_path / "out.uc")


def test_pictures_count_the_rows(command, reads, tmp_path):
    table = Aligner().cluster(reads, min_identity=0.9, output="c.parquet")
    left, right = gpualign.plot.clusters(table).axes
    assert [sum(bar.get_width() for bar in each.patches) for each in (left, right)] == [
        max(table["cluster"].to_pylist()) + 1,
        80,
    ]
    nearest = Aligner().search(reads[:20], reads[20:], top=1, min_identity=0.3)
    counts = gpualign.plot.identities(nearest).axes[0].patches[0].get_data().values
    assert Counter(dict(enumerate(counts))) == Counter(
        100 * m // n
        for m, n in zip(nearest["matches"].to_pylist(), nearest["length"].to_pylist(), strict=True)
    )
    for kind in ("clusters", "identities"):
        command(f"plot {kind} c.parquet -o {kind}.png")
        assert (tmp_path / f"{kind}.png").read_bytes().startswith(b"\x89PNG")
