"""From pairs of packed sequences to their hits. One pipeline serves any number of small jobs."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from typing import ClassVar

from gpualign.backends.calibration import search_space
from gpualign.backends.protocol import Backend, Task
from gpualign.models.lookup import effort
from gpualign.options import Request
from gpualign.results.hits import Hits
from gpualign.runs.batching import Capacity, cut_to_size
from gpualign.runs.filtering import find_hits
from gpualign.runs.overlap import Poll, in_order
from gpualign.runs.positives import count_positives
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.batch import Batch, Side


class Pipeline:
    on_host: ClassVar[bool] = False  # keeps `auto` off the GPU

    def __init__(
        self, scheme: Scheme, backend: Backend, request: Request, targets: Side | None
    ) -> None:
        """`targets` are the whole set that E-values refer to."""
        self.scheme, self.backend, self.request = scheme, backend, request
        size = (len(targets.packed.codes), len(targets.packed)) if targets else None
        self.space = search_space(scheme, backend, size) if request.evalue else None

    def run(self, meetings: Iterable[Batch]) -> Generator[tuple[Batch, Hits], None, None]:
        """In order. The back end works on the next batches while the caller takes these."""
        batches = (batch for whole in meetings for batch in self.batches(whole))
        return in_order(self._align, batches, self.backend.slots)

    def batches(self, whole: Batch) -> Iterator[Batch]:
        """The pairs to align, in pieces. Any that can be ruled out unaligned may go here."""
        lengths = (side.packed.mean_length for side in (whole.queries, whole.targets))
        usual = effort(self.scheme, *lengths)
        return cut_to_size(whole, Capacity.of(self.request, self.backend.batch_cells, usual))

    def hits(self, task: Task, batch: Batch) -> Hits:
        return find_hits(self.backend, task, batch, self.request, self.space)

    def _align(self, batch: Batch, poll: Poll) -> tuple[Batch, Hits]:
        task = Task(self.scheme, batch.queries.packed, batch.targets.packed, batch.work, poll)
        hits = self.hits(task, batch)
        return batch, replace(
            hits, positives=count_positives(task, hits)
        ) if self.request.positives else hits
