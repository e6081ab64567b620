"""The workers keep the order and their bound, end when told, and leave warning filters alone."""

import re
import threading
import time
import warnings
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

from gpualign import Aligner, GpualignWarning, Job
from gpualign.errors import held_warnings, warn
from gpualign.workers import Workers, poll

from support.running import write_fasta


def workers_with(slots):
    return Workers(SimpleNamespace(slots=slots, batch_cells=10**10))


def our_threads():
    return [each for each in threading.enumerate() if each.name.startswith("gpualign")]


@pytest.mark.parametrize("slots", [0, 1, 2, 5])
def test_results_come_in_order_and_no_more_than_the_bound_are_begun(rng, slots):
    workers, begun = workers_with(slots), []
    items = (begun.append(k) or k for k in range(40))
    for k, result in enumerate(workers.map(lambda k: time.sleep(rng.random() / 999) or -k, items)):
        assert result == -k
        assert len(begun) == min(k + (slots + 1 if slots > 1 else 1), 40)


def test_a_lone_item_gets_no_thread():
    names = workers_with(4).map(lambda _: threading.current_thread(), [0])
    assert list(names) == [threading.current_thread()]


def test_a_single_slot_has_a_thread_for_its_own_work():
    names = workers_with(1).flat_map(lambda _: iter([threading.current_thread()]), "ab")
    assert threading.current_thread() not in list(names)


def test_stopping_ends_the_work_under_way():
    workers, before, ended = workers_with(2), our_threads(), []

    def work(k):
        with suppress(CancelledError):
            while k:
                poll()
        ended.append(k)

    next(results := workers.map(work, range(9)))
    workers.stop()
    assert (our_threads(), 0 in ended, max(ended) < 3) == (before, True, True)
    del results


def test_a_reader_that_was_stopped_goes_on_where_it_was():
    workers = workers_with(1)
    items, found = workers.ahead((time.sleep(0.001) or k for k in range(30)), 4), []
    for item in items:
        found.append(item)
        if item % 7 == 0:
            workers.stop()
    assert found == list(range(30))


def test_held_warnings_include_the_workers_but_no_other_threads():
    with pytest.warns(GpualignWarning, match="another") as issued, held_warnings() as held:  # noqa: PT031
        list(workers_with(2).map(warn, "abc"))
        with ThreadPoolExecutor(1) as other:
            other.submit(warn, "another")
    assert (sorted(held), len(issued)) == (["a", "b", "c"], 1)


@pytest.fixture
def files(tmp_path, rng):
    """Sets in two formats, of which every seventh FASTA record is invalid."""
    letters = ["".join(rng.choices("ACGT", k=40)) for _ in range(70)]
    write_fasta(tmp_path / "set.fa", [each + "?" * (k % 7 == 0) for k, each in enumerate(letters)])
    notes = {"molecule_type": "DNA"}
    records = [SeqRecord(Seq(e), f"r{k}", annotations=notes) for k, e in enumerate(letters)]
    SeqIO.write(records, tmp_path / "set.gb", "genbank")
    return [tmp_path / "set.fa", tmp_path / "set.gb"]


def test_no_job_changes_the_warning_filters(files, tmp_path, monkeypatch):
    jobs = [
        Job.purge(Aligner(), files, ["ACGT"], min_score=9, skip_invalid=True),
        Job.all_vs_all(Aligner(), files[1], min_score=9),
    ]
    with held_warnings():
        for job in jobs:  # A library may set filters of its own as it is imported.
            job.write(f"{tmp_path}/first/", overwrite=True), job.estimate()
        for name in ("catch_warnings", "filterwarnings", "simplefilter"):
            monkeypatch.setattr(warnings, name, None)
        assert [job.estimate().pairs for job in jobs] == [140, 2415]
        assert [job.write(tmp_path / f"{k}.tsv").rows > 0 for k, job in enumerate(jobs)] == [1, 0]
        monkeypatch.undo()


@pytest.mark.parametrize("threads", [1, 2, 8])
def test_every_skipped_record_is_listed_on_any_number_of_threads(files, monkeypatch, threads):
    monkeypatch.setattr("gpualign.formats.readers.source.BLOCK_BYTES", 300)
    with pytest.warns(GpualignWarning) as issued:
        Aligner(threads=threads).search(files * 3, ["ACGT"], skip_invalid=True)
    listed = [str(each.message) for each in issued if "is not a sequence" in str(each.message)]
    assert [int(re.search(r"record (\d+)", each)[1]) for each in listed] == [*range(1, 70, 7)] * 3
