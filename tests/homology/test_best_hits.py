"""`best-hits` equals the searches that define it."""

import signal
import statistics
from itertools import combinations, permutations

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from datasets.test_folder import started, wait_for_parts

from gpualign import Aligner, InputError, Job, OutputError, plot, read_result
from gpualign.datasets import filling

from support.family import parts_in, rows_in
from support.running import write_fasta
from support.samples import DNA, PROTEIN, SCORINGS, with_repeats

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")


def genomes_of(rng, letters, sizes):
    """Genomes draw from one pool, so they have ties. Their ids are the same."""
    pool = with_repeats(rng, letters, 14)
    return {f"g{g}": {f"s{k}": rng.choice(pool) for k in range(n)} for g, n in enumerate(sizes)}


def by_searches(aligner, genomes, reciprocal=False, **wanted):
    starts, rows = {}, []
    for name in genomes:
        starts[name] = sum(len(genomes[earlier]) for earlier in starts)
    for a, b in permutations((name for name in genomes if genomes[name]), 2):
        for row in aligner.search(genomes[a], genomes[b], top=1, **wanted).to_pylist():
            row["query_index"] += starts[a]
            row["target_index"] += starts[b]
            rows.append(row | {"query_genome": a, "target_genome": b})
    found = {(row["query_index"], row["target_index"]): row for row in rows}
    rows = [row | {"reciprocal": (j, i) in found} for (i, j), row in sorted(found.items())]
    return [row for row in rows if row["reciprocal"] or not reciprocal]


def in_order(rows):
    return sorted(rows, key=lambda row: (row["query_index"], row["target_index"]))


@pytest.mark.parametrize("keep_ties", [False, True])
@pytest.mark.parametrize(
    ("letters", "options", "wanted"),
    [
        (PROTEIN, {"mode": "local"}, {"max_evalue": 0.001}),
        (PROTEIN, {"mode": "local"}, {"evalue": True, "report": "score", "reciprocal": True}),
        (PROTEIN, {"mode": "local"}, {"max_evalue": 1, "evalue_model": "plain", "aligned": True}),
        (PROTEIN, {"mode": "local"}, {"min_coverage": 0.7, "coverage_of": "query"}),
        (PROTEIN, {}, {"min_identity": 0.5, "rank_by": "identity"}),
        (PROTEIN, {"mode": "infix"}, {}),
        (PROTEIN, {"mode": "local", "backend": "numpy"}, {"max_evalue": 0.1}),
        (DNA, {"mode": "local", "strand": "both"}, {"max_evalue": 0.001}),
        (DNA, {"mode": "local", **SCORINGS["asymmetric"]}, {"min_score": 40}),
        (DNA, {"preset": "edit"}, {"max_distance": 30}),
    ],
)
@pytest.mark.quick(10)
def test_it_equals_its_searches(rng, letters, options, wanted, keep_ties):
    aligner, genomes = Aligner(**options), genomes_of(rng, letters, [7, 0, 12, 1, 5])
    expected = by_searches(aligner, genomes, keep_ties=keep_ties, **wanted)
    assert expected
    assert aligner.best_hits(genomes, keep_ties=keep_ties, **wanted).to_pylist() == expected


@pytest.fixture
def genomes(tmp_path, rng):
    genomes = genomes_of(rng, PROTEIN, [9, 6, 0, 11, 8])
    (tmp_path / "genomes").mkdir()
    for name, sequences in genomes.items():
        write_fasta(tmp_path / "genomes" / f"{name}.faa", sequences)
    return genomes


def test_a_folder_its_files_and_a_table_give_the_same_rows(command, genomes):
    expected = by_searches(Aligner(mode="local"), genomes, max_evalue=0.001)
    rows = [(g, *each) for g, sequences in genomes.items() for each in sequences.items()]
    pq.write_table(pa.table(list(zip(*rows, strict=True)), ["kind", "id", "sequence"]), "t.parquet")
    files = " ".join(f"genomes/{name}.faa" for name in genomes)
    for inputs in ("genomes", files, "t.parquet --genome-column kind"):
        assert "tied" in command("best-hits", inputs, "--overwrite -o out.parquet").err
        assert rows_in("out.parquet") == expected


def test_two_files_of_one_name_are_two_genomes(command, genomes, tmp_path):
    (tmp_path / "other").mkdir()
    write_fasta(tmp_path / "other" / "g0.faa", genomes["g1"])
    command("best-hits genomes/g0.faa other/g0.faa -o out.parquet")
    named = {"genomes/g0": genomes["g0"], "other/g0": genomes["g1"]}
    assert rows_in("out.parquet") == by_searches(Aligner(mode="local"), named, max_evalue=0.001)


def test_one_genome_is_an_error(command, genomes):
    assert "needs two or more" in command("best-hits genomes/g0.faa", code=1).err
    with pytest.raises(InputError, match="needs two or more"):
        Job.best_hits(Aligner(), {"a": ["MKV"]}).table()


@pytest.mark.parametrize("name", ["aai.parquet", "aai.tsv"])
def test_average_identities(command, genomes, tmp_path, name):
    command("best-hits genomes -o out.parquet --aai aai.parquet")
    command("best-hits genomes -o out/ --part-size 60 --aai aai.tsv")
    hits, found = rows_in("out.parquet"), rows_in("aai.parquet")
    assert command("best-hits genomes --reciprocal --aai again.tsv").out.count("false") == 0
    assert (tmp_path / "again.tsv").read_text() == (tmp_path / "aai.tsv").read_text()
    for row, (a, b) in zip(found, combinations(genomes, 2), strict=True):
        own = [h for h in hits if (h["query_genome"], h["target_genome"]) == (a, b)]
        values = [hit["identity"] for hit in own if hit["reciprocal"]]
        assert [*row.values()][:3] == [a, b, len(values)]
        if values:
            smaller = min(len(genomes[a]), len(genomes[b]))
            expected = statistics.mean(values), statistics.pstdev(values), len(values) / smaller
            assert [*row.values()][3:] == pytest.approx(expected, abs=1e-7)
        else:
            assert row["mean_identity"] is None
    labels = [
        each.get_text() for axes in plot.heatmap(name).axes for each in axes.get_yticklabels()
    ]
    assert {*genomes} <= {*labels}


@pytest.mark.parametrize("name", ["tsv", "blast6", "paf", "sam", "pair", "fasta", "matrix", "abc"])
def test_every_format_is_that_of_convert(command, genomes, tmp_path, name):
    for genome, sequences in genomes.items():
        named = {genome + each: letters for each, letters in sequences.items()}
        write_fasta(tmp_path / "genomes" / f"{genome}.faa", named)
    command("best-hits genomes -o out.parquet")
    printed = command("best-hits genomes --format", name).out
    assert printed.count("\n") > 20
    assert command("convert out.parquet --sequences genomes --format", name).out == printed


def test_shards_fill_a_dataset_of_whole_pairs_of_genomes(command, genomes, tmp_path):
    command("best-hits genomes -o whole.parquet")
    for k in range(3):
        command(f"best-hits genomes -o out/ --part-size 1 --shard {k}/3")
    parts = [rows_in(tmp_path / "out" / name) for name in parts_in(tmp_path / "out")]
    assert len(parts) == 6
    for rows in parts:
        assert len({frozenset((row["query_genome"], row["target_genome"])) for row in rows}) == 1
        assert rows == in_order(rows)
    assert in_order(read_result("out").to_pylist()) == rows_in("whole.parquet")


def test_a_dataset_takes_no_shard_whose_genomes_have_other_names(genomes, tmp_path, monkeypatch):
    monkeypatch.setattr(filling, "_SETTLED_SECONDS", -1)  # The files' stamps count at once.
    files, out = sorted((tmp_path / "genomes").iterdir()), f"{tmp_path}/out/"
    first, second = (dict(zip(names, files, strict=False)) for names in ("abcdef", "bacdef"))
    Job.best_hits(Aligner(), first).write(out, part_size=1, shard="0/2")
    for other in (second, files):
        with pytest.raises(OutputError, match="other letters, ids or names"):
            Job.best_hits(Aligner(), other).write(out, shard="1/2")
    Job.best_hits(Aligner(), first).write(out, shard="1/2")


def test_a_pair_with_no_path_is_no_best_hit():
    rows = Aligner(max_gaps=0).best_hits({"a": ["ACGT", "ACG"], "b": ["ACGA"]})
    assert rows.select(["query_index", "target_index", "reciprocal"]).to_pydict() == {
        "query_index": [0, 2],
        "target_index": [2, 0],
        "reciprocal": [True, True],
    }


def test_a_killed_run_resumes(command, tmp_path, rng):
    (tmp_path / "many").mkdir()
    for name, sequences in genomes_of(rng, PROTEIN, [6] * 14).items():
        write_fasta(tmp_path / "many" / f"{name}.faa", sequences)
    command("best-hits many -o whole.parquet")
    with started(tmp_path, job := "best-hits many -o out/ --part-size 1") as process:
        wait_for_parts(process, tmp_path / "out", 5)
        process.kill()
        assert process.wait() == -signal.SIGKILL
    done = parts_in(tmp_path / "out")
    command(job)
    assert done.items() < parts_in(tmp_path / "out").items()
    assert in_order(rows_in("out")) == rows_in("whole.parquet")
