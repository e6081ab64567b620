"""Arrow's own client of Google Cloud Storage, against an emulator on loopback that may fail."""

import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest

from gpualign.formats.storage.addresses import location_of

# Arrow raises ArrowInvalid, ArrowNotImplementedError or the like for some of these, not OSError.
REFUSALS = [400, 403, 416, 429]


@pytest.fixture
def store(monkeypatch, tmp_path, family):
    """After `refuse(status, *words)`, requests that have those words get that status."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.setenv(name, "127.0.0.1")

    def url(path):
        options = f"endpoint_override=127.0.0.1:{port}&scheme=http&retry_limit_seconds=1"
        return f"gs://anonymous@lab/{path}?{options}"

    def put(path, name):
        with location_of(url(path)).publishing(overwrite=False) as file:
            file.write((tmp_path / name).read_bytes())

    def refuse(*words):
        (tmp_path / "refused").write_text(" ".join(map(str, words)))

    refuse(200)
    words = [sys.executable, "-I", Path(__file__).with_name("google_server.py"), "refused"]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE) as server:
        port = int(server.stdout.readline())
        yield SimpleNamespace(url=url, put=put, refuse=refuse)
        server.kill()


@pytest.mark.parametrize("paths", [["a=1/0", "a=2/b=1/0"], ["0", "a=1/0"]])
def test_subfolders_with_no_marker_are_read(store, command, tmp_path, paths):
    for path in paths:
        store.put(f"queries/{path}.parquet", "queries.parquet")
    store.put("queries-too/0.parquet", "queries.parquet")
    command("search", store.url("queries"), "set.fa -o found.parquet")
    command("search queries.parquet set.fa -o one.parquet")
    found, one = (pq.read_table(tmp_path / f"{each}.parquet") for each in ("found", "one"))
    assert found["score"].to_pylist() == one["score"].to_pylist() * 2


def test_a_dataset_resumes(store, command):
    job = "all-vs-all set.fa --part-size 40 -o", store.url("out/")
    command(*job, "--shard 0/2")
    assert "with 5 already done" in command(*job).err
    assert command("convert", store.url("out")).out == command("all-vs-all set.fa").out


@pytest.mark.parametrize("status", REFUSALS)
@pytest.mark.parametrize("name", ["set.fa", "queries.parquet"])
@pytest.mark.quick(3)
def test_a_refused_read_is_not_called_damage(store, command, name, status):
    store.put(name, name)
    store.refuse(status, "alt=media")
    assert f"{name} cannot be read" in command("all-vs-all", store.url(name), code=1).err


def test_a_refused_read_does_not_make_a_part_damaged(store, command):
    command("all-vs-all set.fa -o", store.url("out/"))
    store.refuse(400, "alt=media", "part-")
    assert "cannot be read" in command("status", store.url("out"), code=1).err


@pytest.mark.parametrize("status", REFUSALS)
@pytest.mark.parametrize("refused", ["POST", "PUT"])
@pytest.mark.quick(3)
def test_a_finished_file_is_kept_when_its_upload_fails(store, command, tmp_path, refused, status):
    store.refuse(status, refused)
    message = command("all-vs-all set.fa -o", store.url("out.tsv"), code=1).err
    (kept,) = tmp_path.glob("gpualign-*")
    assert str(kept) in message
    assert kept.read_text() == command("all-vs-all set.fa").out
    assert location_of(store.url("out.tsv")).kind() == "nothing"
