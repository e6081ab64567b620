"""The commands for stored results: convert and status."""

from itertools import groupby
from typing import Any, get_args

from gpualign.cli.boundary import say
from gpualign.cli.flags import OutputFlags
from gpualign.datasets.convert import convert
from gpualign.datasets.folder import Folder, State
from gpualign.datasets.stored import Stored
from gpualign.errors import counted
from gpualign.io.output import Output
from gpualign.io.places import place_of
from gpualign.views.escapes import escaped

_MOST_RANGES = 20


def convert_results(
    path: str, flags: OutputFlags, sequences: list[str], columns: dict[str, Any], aligned: bool
) -> None:
    stored = Stored(path)
    inputs = [*stored.files, *map(place_of, sequences)]
    output = Output(flags.output, flags.format, flags.overwrite, inputs, flags.value)
    rows = convert(stored, output, sequences, columns, aligned)
    if not flags.quiet:
        say(f"Converted {counted(rows, 'row')} to {output.name}.")


def report_status(path: str) -> bool:
    folder = Folder(place_of(path))
    manifest = folder.existing_manifest()
    plan = manifest.plan
    states = folder.states(manifest, range(len(plan)))
    print(
        escaped(f"{folder.name}: {manifest.job['command']} of {', '.join(manifest.input_names)}, ")
        + f"{counted(plan.starts[-1], 'pair')} in {counted(len(plan), 'part')}"
    )
    for state in get_args(State):
        numbers = [number for number, each in states.items() if each == state]
        listed = f" (numbers {_ranges(numbers)})" if numbers and state != "done" else ""
        print(f"{state:8} {len(numbers):,}{listed}")
    complete = set(states.values()) == {"done"}
    print("Complete." if complete else "Incomplete. The job's command, run again, does the rest.")
    return complete


def _ranges(numbers: list[int]) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda e: e[1] - e[0])]
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(texts[:_MOST_RANGES] + ["..."] * (len(texts) > _MOST_RANGES))
