"""Shards, kills and resumes on SeaweedFS, an S3 server from conda-forge, on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import boto3
import pytest
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from support.running import use_s3_at

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("weed"), reason="SeaweedFS's `weed` is not on the PATH"),
]
SERVICES = ("master", "volume", "filer", "s3")


@pytest.fixture
def server(tmp_path, monkeypatch):
    with ExitStack() as stack:
        names = [f"{each}.port{kind}" for each in SERVICES for kind in ("", ".grpc")]
        free = (stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in names)
        ports = {name: each.getsockname()[1] for name, each in zip(names, free, strict=True)}
    use_s3_at(monkeypatch, f"127.0.0.1:{ports['s3.port']}")
    keys = {"accessKey": os.environ["AWS_ACCESS_KEY_ID"]}
    keys["secretKey"] = os.environ["AWS_SECRET_ACCESS_KEY"]
    user = {"name": "tests", "credentials": [keys], "actions": ["Admin"]}
    (folder := tmp_path / "weed").mkdir()
    (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
    flags = "-s3 -s3.config=s3.json -dir=. -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false"
    flags += (
        " -s3.port.iceberg=0 -master.volumeSizeLimitMB=64 -volume.max=50 -volume.minFreeSpace=0"
    )
    words = ["weed", "server", *flags.split(), *(f"-{k}={v}" for k, v in ports.items())]
    with (
        open(folder / "log", "w") as log,
        subprocess.Popen(words, cwd=folder, stdout=log, stderr=log) as process,
    ):
        try:
            _make_bucket(process, folder / "log")
            yield process
        finally:
            process.kill()


def _make_bucket(process, log):
    client = boto3.Session().client("s3", config=Config(retries={"max_attempts": 0}))
    deadline = time.monotonic() + 90
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(BotoCoreError, ClientError):
            return client.create_bucket(Bucket="lab")
        time.sleep(0.2)
    return pytest.fail(log.read_text())


def test_shards_fill_a_dataset_that_a_killed_run_began(server, cli, family, tmp_path):
    cli("convert", "set.fa", "-o", "s3://lab/sets/kind=a/set.parquet")
    cli("convert", "pairs.parquet", "--sequence-column", "query", "-o", "many.fa")
    search = ["search", "many.fa", "s3://lab/sets"]
    job = [*search, "-o", "s3://lab/out/", "--part-size", "50"]
    client = boto3.Session().client("s3")
    with subprocess.Popen([sys.executable, "-m", "gpualign", *job], cwd=tmp_path) as first:
        while client.list_objects_v2(Bucket="lab", Prefix="out/part")["KeyCount"] < 3:
            assert first.poll() is None
        first.send_signal(signal.SIGKILL)
    assert "missing  0" not in cli("status", "s3://lab/out", code=1).stdout
    with ThreadPoolExecutor(3) as pool:
        shards = list(pool.map(lambda k: cli(*job, "--shard", f"{k}/3"), range(3)))
    assert any("already done" in each.stderr for each in shards)
    assert "Complete." in cli("status", "s3://lab/out").stdout
    assert cli("convert", "s3://lab/out").stdout == cli(*search).stdout
