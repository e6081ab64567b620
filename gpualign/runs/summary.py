"""What a run has done."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gpualign.backends.dispatch import why_not_cuda
from gpualign.context import Context
from gpualign.errors import counted
from gpualign.escapes import escaped
from gpualign.plans.steps import Tally
from gpualign.version import VERSION

# It is told how much is done, and of about how much.
Progress = Callable[[int, float | None], object]
JSON_START = '{\n  "gpualign": '


@dataclass(frozen=True)
class Summary:
    """The figures of this run alone. It prints as the command's closing lines.

    The fields from `tied` on are None, but for the jobs that their comments name.
    """

    pairs: int
    cells: int
    rows: int
    seconds: float
    backend: str
    ruled_out: int  # pairs that a screen proved could not pass
    removed_by_adjustment: int  # rows that passed --max-evalue by their plain E-value alone
    _lines: tuple[str, ...] = field(repr=False)
    tied: int | None = None  # best-hits: the best hits that scored no better than another
    left_out: int | None = None  # purge and split: the valid records that were not kept
    sequences: int | None = None  # cluster and split: the valid records
    clusters: int | None = None  # cluster and split: the clusters, or the components
    sizes: Mapping[str, int] | None = field(default=None, hash=False)  # split: those of its parts

    def __str__(self) -> str:
        return "\n".join(map(escaped, self._lines))


def as_json(summary: Summary, command: str) -> str:
    """Returns the fields that this job has, after the version and the command, and its lines."""
    own = {k: v for k, v in vars(summary).items() if v is not None and not k.startswith("_")}
    record = {"gpualign": VERSION, "command": command, **own, "text": str(summary)}
    return json.dumps(record, indent=2) + "\n"


class Outcome(NamedTuple):
    """One kind of job's own lines and fields of the summary. `work` replaces `work_done`."""

    lines: Sequence[str] = ()
    figures: Mapping[str, Any] = {}
    work: Sequence[str] = ()


def work_done(context: Context, tally: Tally, seconds: float, workers: str) -> list[str]:
    backend = context.backend
    place = f"the {backend.name} back end ({backend.detail})"
    place = f"Dask workers with the {workers} back end" if workers else place
    earlier = f", and {tally.earlier_pairs:,} in earlier rounds," * bool(tally.earlier_pairs)
    lines = [
        f"Aligned {counted(tally.pairs, 'pair')}{earlier} in {seconds:.2f} s "
        f"({(tally.cells + tally.earlier_cells) / seconds / 1e9:.2f} GCUPS) on {place}."
    ]
    if tally.ruled_out:
        lines.append(f"Ruled out {counted(tally.ruled_out, 'more pair')}, which could not pass.")
    if tally.removed_by_adjustment:
        unit = "alignment" if context.request.per_pair > 1 else "pair"
        lines.append(
            f"Removed {counted(tally.removed_by_adjustment, unit)} that repeats or biased "
            f"composition could explain. To keep such {unit}s, pass --evalue-model plain."
        )
    if not workers and (cause := why_not_cuda(backend, context.options, context.scheme)):
        lines.append(f"No GPU used: {cause}")
    return lines
