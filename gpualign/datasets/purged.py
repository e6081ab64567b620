"""Writes what `purge` keeps to one file, and lists what it has removed."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any, cast

import pyarrow as pa

from gpualign.datasets.folder import Folder
from gpualign.datasets.stored import StoredResult
from gpualign.formats.output import Destination, Output
from gpualign.formats.storage.location import Location
from gpualign.formats.subsets import Subset
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.results.rows import Rows
from gpualign.runs.purge import REMOVED, Purge
from gpualign.runs.run import Recipe, Run
from gpualign.runs.summary import Progress, Summary, summary_of


def write_purged(
    recipe: Recipe, destination: Destination, removed: Output | None, progress: Progress
) -> Summary:
    started, run = time.perf_counter(), Run(recipe)
    files = [location for each in recipe.inputs for location in each.files]
    subset = Subset(destination, cast(Purge, run.comparison).example, files)
    with (
        _listing(removed, run.record()) as list_removed,
        subset.writing(run.info()) as write,
        closing(run.rows()) as batches,
    ):
        for _, rows in batches:
            write(rows)
            list_removed(rows.removed)
            progress(run.tally.done, run.comparison.expected_pairs())
    return summary_of(run, started, subset.name)


def list_removed_from(dataset: Location, output: Output) -> None:
    """Joins the lists that the parts of a complete dataset have beside them."""
    stored, folder = StoredResult(dataset), Folder(dataset)
    with _listing(output, stored.info.record) as list_removed:
        for number in range(len(stored.files)):
            for batch in folder.removed(number).to_batches():
                list_removed(batch)


@contextmanager
def _listing(
    output: Output | None, record: dict[str, Any]
) -> Iterator[Callable[[pa.RecordBatch], None]]:
    if output is None:
        yield lambda _: None
        return
    metadata = {"gpualign": json.dumps(record)}
    with output.writer(info := ResultInfo(REMOVED.with_metadata(metadata))) as writer:
        yield lambda batch: writer.write(Rows(batch, info.scheme))
        writer.finish(metadata)
