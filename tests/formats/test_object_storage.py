"""Jobs read from and write to an S3 server on loopback, which may fail in mid-upload."""

import io
import logging
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from types import SimpleNamespace

import boto3
import pyarrow.parquet as pq
import pytest
from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

from gpualign.formats.storage.addresses import location_of

from support.family import rows_in
from support.running import SECRET, use_s3_at


@pytest.fixture
def store(monkeypatch, tmp_path, family, request):
    """While `fails(environ)` is true, the server answers a request with an error."""
    store = SimpleNamespace(
        fails=lambda _: False, bucket=re.sub("[^a-z]", "", request.node.name)[:50]
    )
    moto = DomainDispatcherApplication(create_backend_app)

    store.answer = "500 Internal Server Error", []
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def application(environ, respond):
        if not store.fails(environ):
            return moto(environ, respond)
        environ["wsgi.input"].read(min(int(environ.get("CONTENT_LENGTH") or 0), 100))
        respond(store.answer[0], [("Connection", "close"), *store.answer[1]])
        return [b""]

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    store.address = f"127.0.0.1:{server.port}"
    use_s3_at(monkeypatch, store.address)
    client = boto3.Session().client("s3")
    client.create_bucket(Bucket=store.bucket)
    for name, key in (("set.fa", "set.fa"), ("queries.parquet", "queries/kind=a/0.parquet")):
        client.upload_file(str(tmp_path / name), store.bucket, key)

    def objects(prefix):
        listed = client.list_objects_v2(Bucket=store.bucket, Prefix=prefix).get("Contents", [])
        keys = [each["Key"] for each in listed]
        return {key: client.get_object(Bucket=store.bucket, Key=key)["Body"].read() for key in keys}

    store.objects, store.url = objects, f"s3://{store.bucket}"
    yield store
    server.shutdown()


def test_a_job_resumes_after_the_server_fails_in_mid_upload(store, command):
    command("search queries.parquet set.fa -o whole.parquet")
    job = f"search {store.url}/queries {store.url}/set.fa -o {store.url}/out/ --part-size 40"
    uploads = []

    def is_upload(environ):
        if found := environ["REQUEST_METHOD"] == "PUT":
            uploads.append(environ["PATH_INFO"].rpartition("/")[2])
        return found

    store.fails = lambda environ: is_upload(environ) and uploads[-1] == "part-000003.parquet"
    assert "part-000003.parquet cannot be written" in command(job, code=1).err
    assert "done     3\n" in command("status", f"{store.url}/out", code=1).out
    assert len(store.objects("out/")) == 4

    uploads.clear()
    store.fails = lambda environ: is_upload(environ) and False
    command(job)
    assert min(uploads) == "part-000003.parquet"
    parts = [content for key, content in store.objects("out/part").items()]
    assert [row for each in parts for row in rows_in(io.BytesIO(each))] == rows_in("whole.parquet")
    assert command("convert", f"{store.url}/out").out == command("convert whole.parquet").out


def test_a_stored_database_is_taken_in_slabs(store, command, large_set):
    command(f"convert large.fa -o {store.url}/large.arrow")
    job = "search queries.fa {} --top 3 --mode local"
    stored = job.format(f"{store.url}/large.arrow --memory 1M")
    assert "no temporary file" not in command(stored, "--dry-run").out
    assert command(stored).out == command(job.format("large.fa")).out


def test_an_upload_that_fails_or_is_interrupted_leaves_no_object(store, rng):
    def write(size, error=None):
        with location_of(f"{store.url}/large").publishing(overwrite=False) as file:
            file.write(rng.randbytes(size))
            if error:
                raise error

    with pytest.raises(KeyboardInterrupt):
        write(100, KeyboardInterrupt)
    store.fails = lambda environ: "partNumber=2" in environ["QUERY_STRING"]
    with pytest.raises(OSError, match="uploading part"):
        write(25 * 2**20)
    assert store.objects("large") == {}


def test_a_finished_result_whose_upload_fails_stays_on_disk(store, command, tmp_path):
    command(f"all-vs-all set.fa -o {store.url}/first.tsv")
    assert not list(tmp_path.glob("gpualign-*"))
    store.fails = lambda environ: environ["REQUEST_METHOD"] in ("PUT", "POST")
    message = command(f"all-vs-all set.fa -o {store.url}/out.tsv", code=1).err
    (kept,) = tmp_path.glob("gpualign-*")
    assert str(kept) in message
    assert kept.read_bytes() == store.objects("first")["first.tsv"]


@pytest.mark.parametrize("suffix", ["parquet", "tsv", "tsv.gz"])
def test_a_file_too_large_for_s3_is_foreseen_and_stopped(store, command, monkeypatch, suffix):
    monkeypatch.setattr("gpualign.formats.storage.objects._MOST_ON_S3", 5000)
    job = f"search pairs.parquet set.fa --sequence-column query -o {store.url}/out"
    assert "would pass" in command(f"{job}.{suffix} --dry-run").err
    assert "would pass" not in command(f"{job}/ --dry-run").err
    assert "Write a dataset" in command(f"{job}.{suffix}", code=1).err
    assert store.objects("out") == {}


def test_a_run_warns_early_of_a_file_that_grows_too_fast(store, command, monkeypatch, tmp_path):
    (tmp_path / "many.fa").write_text((tmp_path / "set.fa").read_text() * 50)
    monkeypatch.setattr("gpualign.formats.readers.source.BLOCK_BYTES", 2000)
    monkeypatch.setattr("gpualign.formats.storage.objects._MOST_ON_S3", 10**6)
    message = command(f"search many.fa set.fa -o {store.url}/out.tsv", code=1).err
    assert message.index("seems set to pass") < message.index("has passed")


@pytest.mark.parametrize("frozen", ["PUT", "GET"])
def test_sigterm_does_not_wait_for_a_frozen_server(store, tmp_path, frozen):
    """Arrow would ask again after each time-out, so a run that waits makes three requests."""
    requests, thawed = threading.Semaphore(0), threading.Event()
    store.fails = lambda e: e["REQUEST_METHOD"] == frozen and (requests.release() or thawed.wait())
    words = f"-m gpualign all-vs-all {store.url}/set.fa -o {store.url}/out.tsv".split()
    with subprocess.Popen([sys.executable, *words], env=os.environ | {"TMPDIR": tmp_path}) as run:
        assert requests.acquire(timeout=60)
        run.terminate()
    store.fails = lambda _: False
    thawed.set()
    assert run.returncode == 128 + signal.SIGTERM
    assert not (requests.acquire(blocking=False) and requests.acquire(blocking=False))
    assert (list(tmp_path.glob("gpualign-*")), store.objects("out")) == ([], {})


def test_a_bucket_in_another_region(store, command):
    store.answer = "301 Moved Permanently", [("x-amz-bucket-region", "eu-west-1")]
    store.fails = lambda _: True
    for job in (f"all-vs-all {store.url}/set.fa", f"all-vs-all set.fa -o {store.url}/out/"):
        assert "AWS_REGION=eu-west-1" in command(job, code=1).err


def test_single_files_and_what_is_missing(store, command, monkeypatch):
    monkeypatch.setattr("gpualign.formats.storage.objects._ATTEMPTS", 1)
    job = f"all-vs-all {store.url}/set.fa -o {store.url}/out.tsv.gz"
    command(job)
    assert store.objects("out")["out.tsv.gz"].startswith(b"\x1f\x8b")
    assert "exists" in command(job, code=1).err
    assert "none.fa does not exist" in command(f"all-vs-all {store.url}/none.fa", code=1).err
    store.fails = lambda _: True
    assert "set.fa cannot be read" in command(f"all-vs-all {store.url}/set.fa", code=1).err


def test_no_credential_reaches_a_message_or_a_file(store, command):
    def address(path):
        options = f"endpoint_override={store.address}&scheme=http&region=us-east-1"
        return f"s3://dummy-key:{SECRET}@{store.bucket}/{path}?{options}"

    printed = [
        command("all-vs-all", address("set.fa"), "-o", address("out/")),
        command("status", address("out")),
        command("show", address("set.fa"), address("set.fa")),
        command("all-vs-all", address("none.fa"), code=1),
        command("all-vs-all", address("set.fa") + "&nonsense=1", code=2),
        command("all-vs-all", address("set.fa").replace("s3:", "ftp:"), code=2),
    ]
    stored = store.objects("out/")
    metadata = pq.read_schema(io.BytesIO(stored["out/part-000000.parquet"])).metadata
    assert f"{store.url}/set.fa" in str(metadata)
    assert "dummy" not in str([printed, stored, metadata])
