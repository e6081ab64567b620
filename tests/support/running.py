"""Runs jobs on a back end of the test's own making."""

from gpualign.backends.protocol import Task
from gpualign.backends.reference import NumpyBackend
from gpualign.options import Options, scheme_for
from gpualign.runs.all_vs_all import AllVsAll
from gpualign.runs.pairs import Pairs
from gpualign.runs.search import Search
from gpualign.runs.self_check import run_on
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.records import records_from
from gpualign.sequences.work import Block

SECRET = "dummy-secret"
REFERENCE = NumpyBackend(2**31)


def run_pairs(backend, options, pairs, **request):
    sides = [[pair[side] for pair in pairs] for side in (0, 1)]
    return run_on(backend, Pairs, sides, options, **request).table()


def run_search(backend, options, queries, targets, **request):
    return run_on(backend, Search, [queries, targets], options, **request).table()


def run_all_vs_all(backend, options, sequences, include_self=False, **request):
    return run_on(
        backend, AllVsAll, [sequences], options, include_self=include_self, **request
    ).table()


def write_fasta(path, sequences):
    items = sequences.items() if isinstance(sequences, dict) else enumerate(sequences)
    path.write_text("".join(f">{name}\n{letters}\n" for name, letters in items))


def assert_same(found, expected, note=None):
    """Compares the columns of `found`, which may be fewer, and shows the first row that differs."""
    assert len(found) == len(expected), note
    expected = expected.select(found.column_names)
    if not found.equals(expected):
        for row, wanted in zip(found.to_pylist(), expected.to_pylist(), strict=True):
            assert row == wanted, note


def agree(backends, run, options, *inputs, reports=("alignment", "score"), **request):
    expected = run(REFERENCE, options, *inputs, report=reports[0], **request)
    for backend in backends:
        for report in reports:
            found = run(backend, options, *inputs, report=report, **request)
            assert_same(found, expected, (backend, options, report))
    return expected


def task_of(options, queries, targets, offset=None):
    scheme = scheme_for(Options(**options), [each.encode() for each in queries])
    sides = (Encoder(scheme).codes(records_from("", each)) for each in (queries, targets))
    return Task(scheme, *sides, Block(range(len(queries)), range(len(targets)), offset))


def use_s3_at(monkeypatch, address):
    """Points every client at a server on loopback, and keeps it from looking for another."""
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://{address}",
        "AWS_ENDPOINT_URL_S3": f"http://{address}",
        "AWS_ACCESS_KEY_ID": "dummy-key",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
