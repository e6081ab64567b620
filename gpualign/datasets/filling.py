"""Opens or makes the dataset of a run, and writes its parts in this process."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any

import pyarrow as pa

from gpualign.datasets.folder import Folder
from gpualign.datasets.manifest import Manifest
from gpualign.datasets.partition import Weights, cut
from gpualign.errors import OptionError, OutputError, warn
from gpualign.formats.inputs import Input
from gpualign.formats.readers.source import Source
from gpualign.models.lookup import effort
from gpualign.runs.comparisons import Comparison
from gpualign.runs.run import ROWS
from gpualign.sequences.numbering import Workload

# A file changed this lately may change again within a tick of its clock, if that counts seconds.
_SETTLED_SECONDS = 3


def refuse_pipes(inputs: Sequence[Input]) -> None:
    for source in (Source(location) for each in inputs for location in each.files):
        if source.kind == "stream":
            raise OptionError(f"A plan reads its inputs twice. Save {source.name} to a file first.")


def _stamp(run: Comparison) -> str | None:
    """Digests the inputs' names, sizes and times, or returns None if those prove nothing.

    While the digest stays the same so do the inputs, and they need not be read again.
    """
    stamps = run.reading.stamps.by_name()
    latest = max((each for _, *times in stamps.values() for each in times), default=0)
    age = run.reading.stamps.taken - latest / 1e9
    is_recent = age < _SETTLED_SECONDS / (50 if latest % 10**9 else 1)
    if is_recent or any(len(each.files) < len(each.names) for each in run.recipe.inputs):
        return None
    # The same files give other rows if their genomes are named otherwise.
    genomes = [each["name"] for each in run.facts.get("genomes", ())]
    facts = [repr(run.recipe.inputs), stamps, *genomes]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def new_manifest(run: Comparison, part_size: int | None = None) -> Manifest:
    """Reads all the inputs, and cuts the job into parts."""
    with run.releasing():
        found = run.survey()
    run.encoder.finish()
    sides = list(found.inputs.values())
    lengths = (each["letters"] // max(each["records"], 1) + 1 for each in (sides[0], sides[-1]))
    work = Workload(found.work.pairs, found.work.cells * run.scheme.strands)
    weights = Weights(effort(run.scheme, *lengths), whole_queries=run.takes_whole_queries)
    if (forecast := run.forecast()).pays:
        cost = weights.effort * forecast.cells + forecast.cost
        weights = weights._replace(effort=cost, rows=forecast.rows, is_screened=True)
    plan = cut(work, run.numbering, part_size, weights)
    names = [name for each in run.recipe.inputs for name in each.names]
    return Manifest(_described(run, found.inputs), plan, part_size, names, _stamp(run))


def open_dataset(
    run: Comparison, folder: Folder, part_size: int | None = None, overwrite: bool = False
) -> Manifest:
    """Makes the dataset, or else makes sure that the one in the folder is this job's."""
    if any(map(folder.location.same_as, run.recipe.files)):
        raise OptionError(f"{folder.name} is also an input. Write to another folder.")
    manifest = None if overwrite else folder.manifest()
    if manifest and manifest.input_stamp and manifest.input_stamp == _stamp(run):
        run.encoder.finish()
        described = _described(run, manifest.job["inputs"])
    else:
        fresh = new_manifest(run, part_size)
        manifest = manifest or folder.create(fresh, overwrite)
        described = fresh.job
    if differences := list(manifest.differences(described)):
        raise OutputError(
            f"{folder.name} is the dataset of another job: {'; '.join(differences)}. "
            "Choose another folder, or pass --overwrite."
        )
    if manifest.may_have_wrong_rows:
        warn(
            f"{folder.name} was begun by version {manifest.version.rpartition('.')[0]}, which "
            "could give wrong rows for such a job. The parts that are done stay as they are. To "
            "make them again, pass --overwrite."
        )
    if part_size not in (None, manifest.part_size):
        warn(f"{folder.name} is already cut into parts, so --part-size has no effect.")
    return manifest


def write_parts(
    run: Comparison,
    folder: Folder,
    manifest: Manifest,
    numbers: Sequence[int],
) -> None:
    """Writes these parts from one stream of batches.

    A further thread encodes the end of each part and publishes it, while the next is aligned.
    """
    parts = map(manifest.plan.pairs, numbers)
    has_threads = run.info().threads > 1
    with (
        folder.location.claimed(alone=False),
        ThreadPoolExecutor(1, thread_name_prefix="gpualign") as finisher,
        closing(run.pieces(parts)) as pieces,
    ):
        finishing = finisher.submit(lambda: None)
        piece = next(pieces, None)
        for part, number in enumerate(numbers):
            with ExitStack() as unfinished:
                writer = unfinished.enter_context(folder.writing(manifest, number, run))
                held = defaultdict(list)
                while piece and piece.part == part:
                    for name, rows in piece.tables.items():
                        if name == ROWS:
                            writer.write(rows)
                        else:
                            held[name].append(rows.table)
                    piece = next(pieces, None)
                for name, schema in run.further_tables.items():
                    table = pa.Table.from_batches(held[name], schema)
                    folder.write_further(manifest, number, name, table)
                finishing.result()  # So parts appear in order, and none after one has failed.
                finishing = finisher.submit(unfinished.pop_all().close)
            if not has_threads:
                finishing.result()
        finishing.result()


def _described(run: Comparison, inputs: dict[str, Any]) -> dict[str, Any]:
    """Returns all that decides the rows, as a manifest holds it."""
    request = run.context.request
    flags = run.scheme.settings | request.record() | request.beside_record()
    flags |= {"include_self": bool(request.include_self), "keep": run.recipe.kept_names}
    flags |= {"add": run.facts["added_to"]} if "added_to" in run.facts else {}
    described = {"command": run.command, "inputs": inputs, "flags": flags}
    return dict(json.loads(json.dumps(described)))  # as it would come back from a manifest
