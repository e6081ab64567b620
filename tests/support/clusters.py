"""Dask clusters on loopback."""

import logging
from contextlib import contextmanager


@contextmanager
def local_cluster(**options):
    from distributed import Client, LocalCluster

    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(threads_per_worker=2, **on_loopback, **quiet, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
