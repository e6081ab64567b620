"""Every kind of work that is shared among threads gives what one thread does."""

import multiprocessing
import random
import warnings
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gpualign import Aligner, InputError, read
from gpualign.formats.readers import parquet, source

from support.running import write_fasta
from support.samples import DNA, PROTEIN, mutated
from support.sets import relatives

pytestmark = pytest.mark.filterwarnings("ignore::gpualign.GpualignWarning")


def on_each_count(job, **options):
    first, *others = (job(Aligner(backend="cpu", threads=n, **options)) for n in (1, 3, 16))
    for each in others:
        assert each.combine_chunks().to_pydict() == first.combine_chunks().to_pydict()
    return first


@pytest.mark.parametrize(
    "options",
    [{}, {"mode": "local"}, {"mode": "semiglobal"}, {"band": 3000}, {"memory": "4M"}],
    ids=str,
)
def test_one_long_pair(rng, options):
    query = "".join(rng.choices(DNA, k=13_000))
    near = mutated(rng, DNA, query[:3000] + query[3700:9000], 0.1) + "".join(
        rng.choices(DNA, k=4000)
    )
    (row,) = on_each_count(lambda aligner: aligner.pairs([query], [near]), **options).to_pylist()
    assert row["matches"] > 3000


@pytest.fixture(scope="module")
def proteins():
    rng = random.Random(0)
    roots = ["".join(rng.choices(PROTEIN, k=rng.randrange(60, 200))) for _ in range(400)]
    return [
        mutated(rng, PROTEIN, rng.choice(roots), rng.choice([0, 0.03, 0.3])) for _ in range(1200)
    ]


@pytest.mark.parametrize(
    ("options", "job"),
    [
        ({}, lambda a, s: a.all_vs_all(s, min_identity=0.9, screen=True)),
        ({}, lambda a, s: a.all_vs_all(s[:300], min_identity=0.5, screen=True)),
        ({}, lambda a, s: a.cluster(s, min_identity=0.9, screen=True)),
        ({}, lambda a, s: a.purge(s[200:], s[:200], min_identity=0.9, screen=True)),
        ({"mode": "local"}, lambda a, s: a.search(s[:150], s[150:], top=1, screen=True)),
        ({"mode": "local"}, lambda a, s: a.all_vs_all(s[:250], max_evalue=1e-3, both_orders=True)),
        ({"preset": "edit"}, lambda a, s: a.all_vs_all(s[:400], report="score")),
        ({}, lambda a, s: a.find([e[:20] for e in s[:9]], s, max_distance=2)),
        ({"gap_cost": "log:1,1"}, lambda a, s: a.pairs(s[:9], s[9:18])),
    ],
    ids=["words", "scans", "cluster", "purge", "top", "both-orders", "slices", "find", "model"],
)
def test_jobs_on_sets(proteins, options, job):
    assert len(on_each_count(lambda aligner: job(aligner, proteins), **options)) > 5


def test_an_index_of_deletions(rng):
    words = relatives(rng, PROTEIN, 2500, size=14)
    job = lambda aligner: aligner.all_vs_all(words, max_distance=2, screen=True)  # noqa: E731
    assert len(on_each_count(job, preset="edit")) > 2500


@pytest.fixture
def reads(tmp_path, rng, monkeypatch):
    """Files of many chunks each."""
    monkeypatch.setattr(source, "BLOCK_BYTES", 3000)
    monkeypatch.setattr(parquet, "_CHUNK_BYTES", 3000)
    letters = relatives(rng, DNA, 1500)
    write_fasta(tmp_path / "a.fa", letters)
    text = (f"@r{k}\n{each}\n+\n{'I' * len(each)}\n" for k, each in enumerate(letters[::-1]))
    (tmp_path / "b.fq").write_text("".join(text))
    table = pa.table({"query": letters, "target": letters[::-1]})
    pq.write_table(table, tmp_path / "pairs.parquet", row_group_size=400)
    return letters


def test_inputs_that_are_read_ahead(tmp_path, reads):
    texts = on_each_count(lambda aligner: aligner.pairs(tmp_path / "a.fa", tmp_path / "b.fq"))
    table = on_each_count(lambda aligner: aligner.pairs(read(tmp_path / "pairs.parquet")))
    assert texts["cigar"] == table["cigar"] == Aligner().pairs(reads, reads[::-1])["cigar"]


def test_a_bad_record_far_ahead_is_named(tmp_path, reads):
    write_fasta(tmp_path / "a.fa", [*reads[:1400], "AC?T", *reads[1401:]])
    with pytest.raises(InputError, match="record 1401, position 3"):
        Aligner(threads=16).pairs(tmp_path / "a.fa", tmp_path / "b.fq")


def scores_on_threads(sequences):
    return (
        Aligner(backend="cpu", threads=3).all_vs_all(sequences, report="score")["score"].to_pylist()
    )


def test_calls_from_several_threads_at_once(proteins):
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(scores_on_threads, [proteins[:100]] * 6)
    assert others == [first] * 5


def test_a_forked_child_starts_threads_of_its_own(proteins):
    expected = scores_on_threads(proteins[:100])
    with (
        warnings.catch_warnings(action="ignore"),
        multiprocessing.get_context("fork").Pool(1) as pool,
    ):
        assert pool.apply_async(scores_on_threads, [proteins[:100]]).get(120) == expected
