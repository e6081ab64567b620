"""Joins a run to its dataset, and writes parts."""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

from gpualign.datasets.folder import Folder
from gpualign.datasets.manifest import Manifest
from gpualign.datasets.plan import Density, cut
from gpualign.errors import OptionError, OutputError, warn
from gpualign.formats.inputs import Input
from gpualign.formats.readers.source import Source
from gpualign.models.lookup import effort
from gpualign.runs.run import Run
from gpualign.runs.shapes import Shape
from gpualign.sequences.numbering import Workload

# A file changed this lately may change again within a tick of its clock, if that counts seconds.
_SETTLED_SECONDS = 3


def refuse_pipes(inputs: Sequence[Input]) -> None:
    for source in (Source(place) for each in inputs for place in each.places):
        if source.kind == "stream":
            raise OptionError(f"A plan reads its inputs twice. Save {source.name} to a file first.")


def _stamp(shape: Shape) -> str | None:
    """While this stays the same, so do the inputs, which then need no survey. None if unsure."""
    stamps = shape.stamps.by_name()
    latest = max((each for _, *times in stamps.values() for each in times), default=0)
    is_recent = shape.stamps.taken - latest / 1e9 < _SETTLED_SECONDS / (50 if latest % 10**9 else 1)
    if is_recent or any(len(each.places) < len(each.names) for each in shape.inputs):
        return None
    return hashlib.sha256(json.dumps([repr(shape.inputs), stamps]).encode()).hexdigest()


def planned(run: Run, part_size: int | None = None) -> Manifest:
    shape, found = run.shape, run.shape.survey()
    shape.encoder.finish()
    sides = list(found.inputs.values())
    lengths = (each["letters"] // max(each["records"], 1) + 1 for each in (sides[0], sides[-1]))
    work = Workload(found.work.pairs, found.work.cells * run.scheme.strands)
    density = Density(effort(run.scheme, *lengths), whole_queries=shape.request.top is not None)
    if (first := run.first_plan()) and (forecast := first.candidates.forecast).pays:
        cost = density.effort * forecast.cells + forecast.cost
        density = density._replace(effort=cost, rows=forecast.rows, is_screened=True)
    plan = cut(work, shape.numbering, part_size, density)
    names = [name for each in shape.inputs for name in each.names]
    return Manifest(_described(run, found.inputs), plan, part_size, names, _stamp(shape))


def join(
    run: Run,
    folder: Folder,
    part_size: int | None = None,
    overwrite: bool = False,
) -> Manifest:
    """Makes the dataset, or else makes sure that it is this job's."""
    if any(folder.place.same_as(place) for each in run.shape.inputs for place in each.places):
        raise OptionError(f"{folder.name} is also an input. Write to another folder.")
    manifest = None if overwrite else folder.manifest()
    if manifest and manifest.input_stamp and manifest.input_stamp == _stamp(run.shape):
        run.shape.encoder.finish()
        described = _described(run, manifest.job["inputs"])
    else:
        fresh = planned(run, part_size)
        manifest, described = manifest or folder.create(fresh, overwrite), fresh.job
    if differences := list(manifest.differences(described)):
        raise OutputError(
            f"{folder.name} is the dataset of another job: {'; '.join(differences)}. "
            "Choose another folder, or pass --overwrite."
        )
    if part_size not in (None, manifest.part_size):
        warn(f"{folder.name} is already cut into parts, so --part-size has no effect.")
    return manifest


def fill(
    run: Run,
    folder: Folder,
    manifest: Manifest,
    numbers: Sequence[int],
    report: Callable[[], object],
) -> None:
    """All the parts make one stream of batches, so that writing one overlaps with the next."""
    parts = map(manifest.plan.pairs, numbers)
    with folder.place.claimed(alone=False), closing(run.rows(parts)) as results:
        found = next(results, None)
        for part, number in enumerate(numbers):
            with folder.writing(manifest, number, run) as writer:
                while found and found[0] == part:
                    writer.write(found[1])
                    report()
                    found = next(results, None)


def _described(run: Run, inputs: dict[str, Any]) -> dict[str, Any]:
    shape = run.shape
    flags = run.scheme.settings | shape.request.record()
    flags |= {"include_self": bool(shape.request.include_self), "keep": shape.inputs[0].layout.keep}
    flags |= {"add": shape.facts["added_to"]} if "added_to" in shape.facts else {}
    described = {"command": shape.command, "inputs": inputs, "flags": flags}
    return dict(json.loads(json.dumps(described)))  # as it would come back from a manifest
