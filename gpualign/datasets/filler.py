"""Joins a job to its dataset, and writes parts. Every way of running goes through here."""

import json
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any

from gpualign.backends.protocol import Backend
from gpualign.batches.batch import Batch
from gpualign.datasets.folder import Folder
from gpualign.datasets.manifest import Manifest
from gpualign.datasets.plan import cut
from gpualign.datasets.survey import numbering_of, stamp_of, survey
from gpualign.errors import InputError, OptionError, OutputError, warn
from gpualign.io.recipe import Chunk, Reading, Recipe


class Filler:
    def __init__(self, recipe: Recipe, backend: Backend | None = None) -> None:
        self._stamp = stamp_of(recipe)
        self.reading = Reading(recipe)
        self.job = self.reading.job(backend)
        self._numbering = numbering_of(self.reading, self.job)
        self._cursor = _Cursor(self.reading)

    def planned(self, part_size: int | None) -> Manifest:
        job, found = self.job, survey(self.reading, self.job)
        job.encoder.finish()
        whole_queries = job.request.top is not None
        plan = cut(found.work, self._numbering, part_size, job.effort, whole_queries)
        names = [place.name for place in self.reading.recipe.places]
        return Manifest(self._described(found.inputs), plan, part_size, names, self._stamp)

    def join(
        self, folder: Folder, part_size: int | None = None, overwrite: bool = False
    ) -> Manifest:
        """Makes the dataset, or else makes sure that it is this job's."""
        if any(map(folder.place.same_as, self.reading.recipe.places)):
            raise OptionError(f"{folder.name} is also an input. Write to another folder.")
        manifest = None if overwrite else folder.manifest()
        if manifest and self._stamp and manifest.input_stamp == self._stamp:
            self.job.encoder.finish()
            described = self._described(manifest.job["inputs"])
        else:
            fresh = self.planned(part_size)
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
        self,
        folder: Folder,
        manifest: Manifest,
        numbers: Sequence[int],
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        """All the parts make one stream of batches, so that writing one overlaps with the next."""
        owners: deque[int] = deque()

        def batches() -> Iterator[Batch]:
            for number in numbers:
                for batch in self._batches(manifest.plan.pairs(number)):
                    owners.append(number)
                    yield batch

        with closing(self.job.run(batches())) as results:
            rows = next(results, None)
            for number in numbers:
                with folder.writing(manifest, number, self.job) as writer:
                    while rows is not None and owners[0] == number:
                        writer.write(rows)
                        owners.popleft()
                        on_progress()
                        rows = next(results, None)

    def _batches(self, pairs: range) -> Iterator[Batch]:
        job = self.job
        if job.targets is None:
            for chunk in self._cursor.between(pairs):
                yield from job.pair_batches(*chunk)
            return
        chunks = self._cursor.between(self._numbering.queries(pairs))
        sides = (job.queries_of(*each) for each in chunks) if job.offset is None else [job.targets]
        for side in sides:
            for block in self._numbering.blocks(pairs):
                yield from job.block_batches(side, block)

    def _described(self, inputs: dict[str, Any]) -> dict[str, Any]:
        recipe, record = self.reading.recipe, self.job.record()
        flags = record["options"] | record["request"] | {"include_self": recipe.include_self}
        flags["keep"] = recipe.columns.get("keep", [])
        described = {"command": recipe.command, "inputs": inputs, "flags": flags}
        return dict(json.loads(json.dumps(described)))  # as it would come back from a manifest


class _Cursor:
    """Gives ranges of the streamed records. It starts again only if asked to go back."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._chunk: Chunk = ()

    def between(self, wanted: range) -> Iterator[Chunk]:
        if not self._chunk or wanted.start < self._chunk[0].first:
            self._chunks, self._chunk = self._reading.chunks(), ()
        self._reading.need_from(wanted.start)
        while wanted:
            if self._chunk and (rows := self._chunk[0].rows_of(wanted)):
                yield tuple(each.slice(rows.start, rows.stop) for each in self._chunk)
                wanted = wanted[len(rows) :]
                continue
            self._chunk = next(self._chunks, ())
            if not self._chunk:
                name = self._reading.recipe.inputs[0].name
                raise InputError(f"{name} has become shorter during the run. Put it back.")
