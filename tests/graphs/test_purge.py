"""`purge` equals its definition over unscreened searches, wherever it writes."""

import signal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from datasets.test_folder import started, wait_for_parts

from gpualign import Aligner, Job, read, read_result
from gpualign.plans import both_orders
from gpualign.reducers import protocol

from support.family import parts_in, rows_in
from support.running import write_fasta
from support.samples import DNA, PROTEIN
from support.sets import LINKINGS, identities_in, relatives

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")


def links_between(options, filters, ours, theirs):
    """Returns the identity of each link, in either order.

    That with ours as the query counts first.
    """
    aligner = Aligner(**options, screen="off")
    back = identities_in(aligner.search(theirs, ours, skip_invalid=True, **filters))
    there = identities_in(aligner.search(ours, theirs, skip_invalid=True, **filters))
    return {(i, j): identity for (j, i), identity in back.items()} | there


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("screen", ["on", "off"])
@pytest.mark.parametrize(("options", "filters"), LINKINGS)
def test_it_equals_its_definition(rng, monkeypatch, tmp_path, options, filters, screen, width):
    monkeypatch.setattr(protocol, "FEW_PAIRS", rng.choice([0, 256]))
    monkeypatch.setattr(both_orders, "_scans_few_targets", lambda *_: rng.random() < 0.5)
    pool = [*relatives(rng, DNA if "strand" in options else PROTEIN, 150), "", "", "AC?T"]
    ours, theirs = ([rng.choices(pool, k=width) for _ in range(n)] for n in (90, 24 // width))
    names = ["a", "b"][:width]
    inputs = [
        read(pa.table(list(zip(*rows, strict=True)), names), sequence_column=names)
        for rows in (ours, theirs)
    ]
    links = links_between(
        options, filters, *([s for row in rows for s in row] for rows in (ours, theirs))
    )
    links = {
        (i, j): v
        for (i, j), v in links.items()
        if "AC?T" not in ours[i // width] + theirs[j // width]
        # An empty cell is a missing chain, unless its row has no other.
        and (ours[i // width][i % width] or not any(ours[i // width]))
        and (theirs[j // width][j % width] or not any(theirs[j // width]))
    }
    firsts = {
        i // width: (j // width, links[i, j])
        for j, i in sorted(((j, i) for i, j in links), reverse=True)
    }

    job = Job.purge(Aligner(**options, screen=screen), *inputs, skip_invalid=True, **filters)
    kept = [row for k, row in enumerate(ours) if k not in firsts and "AC?T" not in row]
    assert [list(row.values()) for row in job.table().to_pylist()] == kept
    job.write(tmp_path / "kept.tsv", removed=tmp_path / "removed.parquet")
    removed = rows_in(tmp_path / "removed.parquet")
    assert (
        [(row["index"], row["against_index"]) for row in removed]
        == [(k, firsts[k][0]) for k in sorted(firsts)]
        != []
    )
    if width == 1:
        assert [row["identity"] for row in removed] == [firsts[k][1] for k in sorted(firsts)]


def test_what_is_left_makes_a_split_with_the_test_set(rng):
    sequences, aligner = relatives(rng, PROTEIN, 120, size=70), Aligner(mode="local")
    kept = aligner.purge(sequences[10:], sequences[:10], max_evalue=1e-12)["sequence"].to_pylist()
    assert 0 < len(kept) < 110
    everyone = sequences[:10] + kept
    links = identities_in(aligner.search(everyone, everyone, max_evalue=1e-12))
    assert all((i < 10) == (j < 10) for i, j in links)


def test_groups_and_python_paths(tmp_path):
    table = pa.table({"sequence": ["ACGTACGT"] * 3, "kind": ["x", "y", None]})
    kept = Aligner().purge(table, table.take([0, 2]), min_identity=1, group_by="kind")
    assert kept["kind"].to_pylist() == ["y", None]
    odd = read(table.rename_columns(["a,b", "kind"]), sequence_column="a,b")
    assert len(Aligner().purge(odd, ["TTTT"], min_identity=1)) == 3


@pytest.mark.parametrize("screen", ["auto", "on"])
def test_copies_are_purged_though_the_test_set_lacks_some_groups(rng, screen):
    sequences = ["".join(rng.choices(PROTEIN, k=rng.randint(80, 300))) for _ in range(1000)]
    rows = pa.table({"sequence": sequences, "family": [*"abcd", None] * 200})
    copied = [k for k in range(250) if k % 5 < 2]
    kept = Aligner(screen=screen).purge(
        rows, rows.take(copied), min_identity=0.5, group_by="family"
    )
    assert kept["sequence"].to_pylist() == [e for k, e in enumerate(sequences) if k not in copied]


def test_records_come_out_as_they_were_given(command, tmp_path):
    first, second = (
        "@a one\nacgtACGTAA\n+\nIIIIIHHHHH\n",
        "@b two words\nTTTTGGggCC\n+\n!!!!!IIIII\n",
    )
    (tmp_path / "reads.fq").write_text(first + second)
    write_fasta(tmp_path / "test.fa", {"t": "ACGTACGTAA"})
    job = "purge reads.fq --against test.fa --min-identity 0.9"
    assert command(job).out == second
    assert command(job, "--format fasta").out == ">b two words\nTTTTGGggCC\n"
    command(job, "-o out.parquet --removed removed.tsv")
    assert [list(row.values()) for row in rows_in("out.parquet")] == [
        ["b", "TTTTGGggCC", "b two words", "!!!!!IIIII"]
    ]
    assert (tmp_path / "removed.tsv").read_text().splitlines() == [
        "index\tid\tagainst_index\tagainst_id\tidentity",
        "0\ta\t0\tt\t1",
    ]
    assert (
        "no qualities"
        in command("purge test.fa --against test.fa --min-score 9 -o x.fq", code=2).err
    )


def test_a_purge_that_was_probably_not_meant_says_so(command, family, tmp_path, rng):
    (tmp_path / "empty.fa").touch()
    write_fasta(tmp_path / "genes.fa", ["".join(rng.choices(DNA, k=90))])
    job = "purge set.fa --min-identity 0.9 --against"
    assert "none is kept" in command(job, "set.fa").err
    assert "none is kept" in command(job, "set.fa -o out/").err
    assert "no valid sequence" in command(job, "empty.fa", code=1).err
    assert "different alphabets" in command(job, "genes.fa").err
    assert "written as FASTA" in command(job, "queries.fa -o out.xlsx").err
    rows = "purge pairs.parquet --sequence-column query,target --against set.fa --min-score 99"
    assert "one sequence of a row" in command(rows, "-o out.fa", code=2).err
    assert "Give a filter" in command("purge set.fa --against set.fa", code=2).err


JOB = "purge pairs.parquet --sequence-column query --against queries.fa --min-identity 0.6"


def test_shards_and_dask_give_the_records_of_one_file(cli, command, family, tmp_path):
    command(JOB, "-o whole.parquet --removed whole.tsv")
    assert "1,650" in command(JOB, "--dry-run").out
    for k in (1, 0, 2):
        command(JOB, f"-o shards/ --part-size 100 --shard {k}/3")
    command(JOB, "-o shards/ --removed shards.tsv")
    cli(
        *JOB.split(),
        *["-o", "dask/", "--part-size", "300", "--scheduler", "local", "--removed", "dask.tsv"],
    )
    assert 0 < len(expected := rows_in("whole.parquet")) < 150
    assert list(expected[0]) == ["query", "target", "weight"]
    for name in ("shards", "dask"):
        assert rows_in(name) == read_result(name).to_pylist() == expected
        assert (tmp_path / f"{name}.tsv").read_text() == (tmp_path / "whole.tsv").read_text()


@pytest.mark.parametrize(
    ("harm", "state"),
    [
        (lambda path: path.unlink(), "missing"),
        (lambda path: path.write_bytes(path.read_bytes()[:-9]), "damaged"),
        (lambda path: path.write_bytes(path.with_name("_removed-000000").read_bytes()), "damaged"),
    ],
)
def test_a_part_is_whole_only_with_its_list_of_the_removed(command, family, tmp_path, harm, state):
    command(JOB, "-o out/ --part-size 300 --removed whole.tsv")
    harm(tmp_path / "out" / "_removed-000002")
    assert f"{state}  1 (numbers 2)" in command("status out", code=1).out
    assert read_result("out").to_pylist() == rows_in("out")
    assert " 1 of its " in command(JOB, "-o out/ --removed mended.tsv").err
    assert (tmp_path / "mended.tsv").read_text() == (tmp_path / "whole.tsv").read_text()
    command("status out")


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [("id,sequence,mass\na,ACGT,1\n", "mass", "size"), ("@a\nACGT\n+\nIIII\n", "IIII", "IIIH")],
)
def test_a_dataset_takes_no_records_with_other_headings_or_qualities(
    command, tmp_path, text, old, new
):
    write_fasta(tmp_path / "test.fa", ["TTTT"])
    for content, code in ((text, 0), (text, 0), (text.replace(old, new), 1)):
        (tmp_path / "set").write_text(content)
        said = command("purge set --against test.fa --min-identity 0.9 -o out/", code=code).err
    assert "another job" in said


def test_a_killed_run_resumes(command, family, tmp_path):
    command(JOB, "-o whole.parquet --removed whole.parquet.tsv")
    with started(tmp_path, job := f"{JOB} -o out/ --part-size 11") as process:
        wait_for_parts(process, tmp_path / "out", 5)
        process.kill()
        assert process.wait() == -signal.SIGKILL
    done = parts_in(tmp_path / "out")
    command(job, "--removed removed.parquet")
    assert done.items() < parts_in(tmp_path / "out").items()
    assert rows_in("out") == rows_in("whole.parquet")
    assert len(pq.read_table("removed.parquet")) + len(rows_in("out")) == 150
