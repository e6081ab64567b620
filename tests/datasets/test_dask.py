"""Dask's workers, on loopback, give the same rows as one process, also when one of them dies."""

import os
import signal
import threading
import time

import pytest
from distributed import get_worker

import gpualign
from gpualign.datasets import dask_tasks

from support.clusters import local_cluster
from support.family import JOBS, parts_in, rows_in


@pytest.fixture
def cluster():
    with local_cluster(n_workers=2) as client:
        yield client


def test_two_workers_give_the_rows_of_one_process(cluster, command, family):
    for k, job in enumerate(JOBS):
        command(job, f"-o {k}.parquet")
        printed = command(job, f"-o {k}/ --part-size 20 --scheduler", cluster.scheduler.address)
        assert rows_in(str(k)) == rows_in(f"{k}.parquet")
        assert "on Dask workers with the cpu back end" in printed.err
    failed = command(
        JOBS[0], "-o x/ --backend cuda --gpus 99 --scheduler", cluster.scheduler.address, code=1
    )
    assert ("cuda back end cannot run" in failed.err) or ("--gpus names device 99" in failed.err)


def test_workers_take_a_set_in_slabs(cluster, command, large_set):
    command(job := "search queries.fa large.fa --top 3 --mode local", "-o whole.parquet")
    assert "no temporary file" not in command(job, "--memory 1M --dry-run").out
    command(job, "--memory 1M -o out/ --part-size 50000 --scheduler", cluster.scheduler.address)
    assert rows_in("out") == rows_in("whole.parquet")


def test_workers_share_the_genomes_of_best_hits(cluster, command, family):
    job = "best-hits set.fa queries.fa queries.parquet --part-size 1"
    command(job, "-o alone/")
    command(job, "-o shared/ --scheduler", cluster.scheduler.address)
    assert rows_in("shared") == rows_in("alone") != []


@pytest.mark.slow
def test_a_killed_worker_costs_no_row(cluster, command, family, tmp_path):
    job, folder, done = "search pairs.parquet set.fa --sequence-column query", tmp_path / "out", {}
    command(job, "-o whole.parquet")
    victim, ended = min(cluster.run(os.getpid).values()), threading.Event()

    def kill_midway():
        while len(parts_in(folder)) < 20 and not ended.is_set():
            time.sleep(0.005)
        done.update(parts_in(folder))
        os.kill(victim, signal.SIGKILL)

    killer = threading.Thread(target=kill_midway)
    killer.start()
    try:
        command(job, "-o out/ --part-size 20 --scheduler", cluster.scheduler.address)
    finally:
        ended.set()
        killer.join()
    assert done.items() < parts_in(folder).items()
    assert rows_in("out") == rows_in("whole.parquet")


@pytest.mark.parametrize("is_adaptive", [False, True])
def test_a_worker_that_joins_late_gets_parts(family, tmp_path, monkeypatch, is_adaptive):
    """The first worker is held in its first part until another has written all the rest."""
    first, others, most_held, write_part = [], set(), [], dask_tasks.write_part

    def held_at_first(job, number):
        address = get_worker().address
        most_held.append(len(client.processing([address])[address]))
        if number == 0 and not first:
            first.append(address)
            is_adaptive or client.cluster.loop.add_callback(client.cluster.scale, 2)
            deadline, rest = time.monotonic() + 30, set(range(1, len(job.folder.manifest().plan)))
            while others < rest and time.monotonic() < deadline:
                time.sleep(0.01)
            first.append(others == rest)
        found = write_part(job, number)
        others.update([number] * (address != first[0]))
        return found

    monkeypatch.setitem(_IN_THIS_PROCESS, "write_part", held_at_first)
    monkeypatch.setattr(dask_tasks, "write_part", _by_name)
    job = gpualign.Job.all_vs_all(gpualign.Aligner(), family[:24])
    with local_cluster(n_workers=1, processes=False) as client:
        if is_adaptive:
            client.cluster.adapt(
                minimum=1, maximum=2, interval="20ms", target_duration="100ms", wait_count=1000
            )
        job.write(f"{tmp_path}/out/", part_size=40, scheduler=client)
    assert (first[1], max(most_held)) == (True, 1)
    assert rows_in(tmp_path / "out") == job.table().to_pylist()


_IN_THIS_PROCESS = {}


def _by_name(*arguments):
    """Dask pickles this by its name, where it would copy a closure."""
    return _IN_THIS_PROCESS["write_part"](*arguments)


def test_a_local_cluster(cli, command, family):
    command(JOBS[1], "-o whole.parquet")
    flags = "-o out/ --part-size 40 --scheduler local --threads 2 --quiet"
    assert cli(*JOBS[1].split(), *flags.split()).stderr.count("\n") == 1  # of --top
    assert rows_in("out") == rows_in("whole.parquet")


def test_a_client_takes_sequences_from_memory(cluster, family, tmp_path):
    job = gpualign.Job.all_vs_all(gpualign.Aligner(gap_cost=lambda k: 5 + k), family[:9])
    assert job.write(f"{tmp_path}/out/", part_size=9, scheduler=cluster).rows == 36
    assert rows_in(tmp_path / "out") == job.table().to_pylist()
    assert cluster.status == "running"
