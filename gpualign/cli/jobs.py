"""Runs a batch command's job, and shows its progress and its summary."""

import sys
from typing import Any

import gpualign
from gpualign.cli.flags import DatasetFlags, JobFlags, MachineFlags
from gpualign.cli.groups import given
from gpualign.cli.progress import shown_progress
from gpualign.errors import warn
from gpualign.vocabulary import Mode


def aligner_of(
    machine: MachineFlags, *groups: Any, default_mode: Mode = "global"
) -> "gpualign.Aligner":
    options = given(machine, *groups)
    if not options.keys() & {"free_ends", "band", "max_gaps", "costs"}:  # these need a global one
        options.setdefault("mode", default_mode)
    return gpualign.Aligner(**options)


def run(job: "gpualign.Job", flags: JobFlags, **more: Any) -> None:
    output = flags.output
    write(job, output.output, flags.dataset, output.quiet, **output.for_library, **more)


def write(
    job: "gpualign.Job", output: str | None, flags: DatasetFlags, quiet: bool, **more: Any
) -> None:
    dataset, path = given(flags), output or "-"
    if dataset.pop("dry_run"):
        from gpualign.formats.storage.addresses import location_of

        estimate = job.estimate(part_size=dataset.get("part_size"), shard=dataset.get("shard"))
        print(estimate)
        if estimate.bytes > (to := location_of(path)).most_bytes and not to.name.endswith("/"):
            warn(to.too_large("would pass"))
        return
    with shown_progress(quiet, path, "pair") as progress:
        summary = job.write(path, **dataset, **more, progress=progress)
    if not quiet:
        print(summary, file=sys.stderr)
