"""Runs a batch command's job, and shows its progress and its summary."""

import sys
from typing import Any

import gpualign
from gpualign.cli.flags import MachineFlags, OnePairFlags, RunFlags
from gpualign.cli.groups import Flags, given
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


def aligner_for(pair: OnePairFlags, default_mode: Mode = "global") -> "gpualign.Aligner":
    return aligner_of(pair.machine, pair.model, pair.letters, pair.other, default_mode=default_mode)


def run(
    job: "gpualign.Job", output: Flags, planning: RunFlags, unit: str = "pair", **more: Any
) -> None:
    """Writes the job, or under `--dry-run` estimates it. Its progress is counted in `unit`s."""
    keywords = given(output, planning)
    path, quiet = keywords.pop("output", None) or "-", keywords.pop("quiet")
    if keywords.pop("dry_run"):
        from gpualign.formats.storage.addresses import location_of

        estimate = job.estimate(part_size=keywords.get("part_size"), shard=keywords.get("shard"))
        print(estimate)
        if estimate.bytes > (to := location_of(path)).most_bytes and not to.name.endswith("/"):
            warn(to.too_large("would pass"))
        return
    with shown_progress(quiet, path, unit) as progress:
        summary = job.write(path, **keywords, **more, progress=progress)
    if not quiet:
        print(summary, file=sys.stderr)
