"""Row groups that threads decode or encode are those of one thread, to any reader."""

import threading

import duckdb
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gpualign import Aligner, InputError, Job, read
from gpualign.formats.readers import parquet as reading
from gpualign.formats.writers import parquet as writing

from support.samples import DNA, pairs


@pytest.fixture
def given(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(reading, "_CHUNK_ROWS", 64)
    monkeypatch.setattr(writing, "_GROUP_ROWS", 100)
    monkeypatch.setattr(writing, "_MOST_ROWS", 90)
    queries, targets = zip(*pairs(rng, DNA, range(9, 30), 3000), strict=True)
    table = pa.table(
        {"query": queries, "target": targets, "notes": [[k, None] for k in range(3000)]}
    )
    pq.write_table(table, tmp_path / "in.parquet", row_group_size=400)
    return table


@pytest.fixture
def decoders(monkeypatch):
    """Notes the thread that decodes each piece of a column."""
    threads, iter_batches = [], pq.ParquetFile.iter_batches

    def noted(*arguments, **keywords):
        for batch in iter_batches(*arguments, **keywords):
            threads.append(threading.current_thread())
            yield batch

    monkeypatch.setattr(pq.ParquetFile, "iter_batches", noted)
    return threads


# With 64 threads, a reader begins the next row group too.
@pytest.mark.parametrize("threads", [1, 5, 64])
def test_every_reader_gets_the_rows(given, decoders, tmp_path, threads):
    job = Job.pairs(Aligner(threads=threads), read(tmp_path / "in.parquet", keep="notes"))
    job.write(path := tmp_path / "out.parquet")
    # Each of the eight row groups has its columns in two halves.
    assert len(set(decoders)) >= 16 if threads > 1 else len(set(decoders)) == 1
    expected = (
        Aligner()
        .pairs(given["query"], given["target"])
        .append_column("notes", given["notes"])
        .to_pylist()
    )
    assert pq.ParquetFile(path).metadata.num_row_groups > 16
    assert pq.read_table(path).to_pylist() == expected
    assert polars.read_parquet(path).to_dicts() == expected
    assert pa.table(duckdb.read_parquet(str(path)).arrow()).to_pylist() == expected
    assert pq.read_table(path, filters=[("query_index", ">=", 2990)]).to_pylist() == expected[2990:]


def test_damage_ahead_is_reported_and_no_reader_is_left(given, decoders, tmp_path):
    place = (
        pq.ParquetFile(path := tmp_path / "in.parquet")
        .metadata.row_group(5)
        .column(1)
        .data_page_offset
    )
    with path.open("r+b") as file:
        file.seek(place), file.write(b"\xff" * 40)
    with pytest.raises(InputError, match="damaged"):
        Aligner(threads=64).pairs(path)
    assert len(set(decoders)) >= 10
    assert not [each for each in threading.enumerate() if each.name.startswith("gpualign")]
