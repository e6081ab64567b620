"""Prepared sets, matrices, one sequence against many, further tables, and summaries."""

import json
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from Bio.Align import PairwiseAligner, substitution_matrices

from gpualign import Aligner, GpualignWarning, InputError, Job, OptionError, read, read_result
from gpualign.screens.index import TargetIndex
from gpualign.sequences.encoder import Encoder

from support.running import assert_same


@pytest.mark.parametrize("name", ["set.fa", "set.parquet"])
def test_a_prepared_set_stands_for_its_file_in_every_job(tmp_path, family, name):
    columns = {"name": [f"n{k}" for k in range(24)], "sequence": family[:24], "kind": [0, 1] * 12}
    pq.write_table(pa.table(columns), tmp_path / "set.parquet")
    given, aligner = read(tmp_path / name, id_column="name"), Aligner(mode="local")
    groups = {"group_by": "kind"} if name == "set.parquet" else {}
    jobs = [
        lambda set: aligner.search(family[30:33], set, max_evalue=1e-5),
        lambda set: aligner.search(set, set, top=2, **groups),
        lambda set: aligner.all_vs_all(set, min_score=100, **groups),
        lambda set: aligner.all_vs_all(set, add=family[40:42], min_score=100),
        lambda set: aligner.pairs(set, set),
        lambda set: aligner.purge(set, family[30:31], min_score=150),
        lambda set: aligner.purge(family[30:40], set, min_score=200),
        lambda set: aligner.cluster(set, min_score=150),
        lambda set: aligner.split(set, min_score=250, folds=2),
        lambda set: Aligner().find(family[0][:9], set, max_distance=1),
        lambda set: Aligner(alphabet="text").search(["abc"], set, top=1),
    ]
    expected = [job(given) for job in jobs]
    prepared = aligner.prepare(given)
    (tmp_path / name).unlink()
    with pytest.raises(InputError, match="has no column"):
        aligner.all_vs_all(prepared, group_by="host")
    for each in (prepared, prepared, pickle.loads(pickle.dumps(prepared))):
        for job, table in zip(jobs, expected, strict=True):
            assert_same(job(each), table)
            assert job(each).schema == table.schema


def test_a_prepared_set_is_encoded_and_indexed_once_on_any_threads(family, monkeypatch):
    aligner, made = Aligner(screen="on"), []
    expected = [aligner.search([each], family, min_identity=0.9) for each in family[:20]]
    with aligner.prepare(family) as prepared:
        aligner.search(family[:1], prepared, min_identity=0.9)
        codes = Encoder.codes
        monkeypatch.setattr(TargetIndex, "__init__", None)
        monkeypatch.setattr(
            Encoder, "codes", lambda *a, **k: made.append(len(a[1])) or codes(*a, **k)
        )
        with ThreadPoolExecutor(4) as pool:
            found = pool.map(lambda e: aligner.search([e], prepared, min_identity=0.9), family[:20])
            assert list(found) == expected
        assert (len(prepared), set(made)) == (150, {1})
    with pytest.raises(InputError, match="has been closed"):
        aligner.search(family[:1], prepared)


def test_a_prepared_set_hides_no_invalid_record():
    with pytest.raises(InputError, match="record 2"):
        Aligner().prepare(["ACGT", "AC7"])
    with pytest.warns(GpualignWarning, match="Skipped"):
        prepared = Aligner().prepare(["ACGT", "AC7"], skip_invalid=True)
    assert len(Aligner().search(["ACGT"], prepared, skip_invalid=True)) == 1
    with pytest.raises(InputError, match="record 2"):
        Aligner().search(["ACGT"], prepared)
    assert len(Aligner(alphabet="text").search(["ACGT"], prepared)) == 2


def test_a_matrix_has_the_scores_of_biopython(family):
    blosum = substitution_matrices.load("BLOSUM62")
    peer = PairwiseAligner(substitution_matrix=blosum, open_gap_score=-12, extend_gap_score=-1)
    matrix = Aligner().cdist(family[:9])
    assert matrix.dtype == np.int64
    assert matrix.tolist() == [[peer.score(a, b) for b in family[:9]] for a in family[:9]]


@pytest.mark.usefixtures("small_slabs")
@pytest.mark.parametrize(
    "options",
    [
        {"mode": "local", "memory": "1M", "threads": 3},
        {"preset": "edit", "strand": "both"},
        {"max_gaps": 0, "match": 1.5, "mismatch": -1},
    ],
)
def test_a_matrix_has_each_numeric_column_of_a_search(rng, options):
    queries, targets = (
        ["".join(rng.choices("ACGT", k=k % 4 * 20)) for k in range(n)] for n in (5, 14)
    )
    aligner = Aligner(**options)
    table = aligner.search(queries, targets, positives=True, evalue="mode" in options)
    for field in (e for e in list(table.schema)[2:] if e.type in (pa.int64(), pa.float64())):
        expected = table[field.name].to_numpy().reshape(5, 14)
        np.testing.assert_array_equal(aligner.cdist(queries, targets, field.name), expected)
    assert aligner.cdist([], targets).shape == (0, 14)
    assert aligner.cdist(queries, []).shape == (5, 0)
    with pytest.raises(OptionError, match="Choose from score"):
        aligner.cdist(queries, value="cigar")


def test_pairs_takes_one_sequence_against_many(command, family):
    aligner, many = Aligner(mode="local"), family[24:35]
    assert_same(aligner.pairs(family[0], many), aligner.search(family[:1], many, plain_ids=True))
    assert_same(aligner.pairs(many, family[:1]), aligner.search(many, family[:1], plain_ids=True))
    Path("one.fa").write_text(f">wild\n{family[0]}\n")
    for k, files in enumerate(["one.fa queries.fa", "queries.parquet one.fa"]):
        command("pairs", files, f"--mode local -o {k}/ --part-size 4")
        command("search", files, f"--plain-ids -o {k}.parquet")
        assert_same(read_result(f"{k}/"), read_result(f"{k}.parquet"))
        assert "pairs   11\n" in command("pairs", files, "--dry-run").out


def test_a_dataset_or_any_arrow_stream_is_a_table(tmp_path, family):
    table = pa.table({"id": range(30), "sequence": family[:30], "part": [0] * 20 + [1] * 10})
    ds.write_dataset(
        table, tmp_path / "set", format="parquet", partitioning=["part"], partitioning_flavor="hive"
    )
    dataset = ds.dataset(tmp_path / "set", partitioning="hive")

    class Stream:
        def __arrow_c_stream__(self, requested_schema=None):
            return table.__arrow_c_stream__(requested_schema)

    expected = Aligner().all_vs_all(table, group_by="part")
    for given in (dataset, read(dataset), dataset.scanner(), Stream()):
        assert Aligner().all_vs_all(given, group_by="part").equals(expected)
    assert len(Aligner().all_vs_all(dataset.filter(ds.field("part") == 1))) == 45
    assert len(Aligner().all_vs_all(table["sequence"][:3])) == 3


@pytest.mark.parametrize(
    ("job", "own"),
    [
        ("all-vs-all set.fa -o out.tsv", {"pairs": 276, "rows": 276}),
        ("purge set.fa --against set.fa --min-identity 1 -o out.fa", {"left_out": 24, "rows": 0}),
        ("cluster set.fa --min-identity 0 -o out.tsv", {"sequences": 24, "clusters": 1}),
        ("split set.fa --min-identity 1 --folds 2 -o out.tsv", {"sizes": {"0": 12, "1": 12}}),
    ],
)
def test_a_summary_is_written_as_json(command, family, job, own):
    printed = command(job, "--summary run.json").err
    summary = json.loads(Path("run.json").read_text())
    assert summary.items() >= own.items()
    assert printed.endswith(summary["text"] + "\n")
    assert " exists." in command(job.replace("out.", "new."), "--summary run.json", code=1).err
    assert not list(Path().glob("new.*"))


def test_a_run_that_resumes_replaces_a_summary_and_nothing_else(command, family):
    for rows in (276, 0):
        Job.all_vs_all(Aligner(), Path("set.fa")).write("all/", summary="run.json")
        assert json.loads(Path("run.json").read_text())["rows"] == rows
    assert " exists." in command("all-vs-all set.fa -o all/ --summary queries.fa", code=1).err


@pytest.mark.parametrize(
    ("words", "offered"), [("sea", "search"), ("search --min-i", "--min-identity")]
)
def test_the_shell_completes_commands_and_flags(cli, words, offered):
    asked = {"COMP_WORDS": f"gpualign {words}", "COMP_CWORD": str(len(words.split()))}
    assert cli(env=os.environ | asked | {"_GPUALIGN_COMPLETE": "complete_bash"}).stdout.split() == [
        offered
    ]
