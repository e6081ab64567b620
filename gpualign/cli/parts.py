"""Runs a batch command by its plan: into a dataset, or only to tell what that would take."""

import os
from contextlib import closing

from gpualign.backends.choice import host_backend
from gpualign.cli.flags import DatasetFlags, OutputFlags
from gpualign.cli.progress import Progress, duration
from gpualign.datasets import cluster
from gpualign.datasets.estimate import estimate
from gpualign.datasets.filler import Filler
from gpualign.datasets.folder import Folder
from gpualign.datasets.shards import Shard, parse_shard
from gpualign.errors import OptionError, OutputError, counted
from gpualign.io.places import place_of
from gpualign.io.recipe import Recipe
from gpualign.scoring.model import whole_number


def run_in_parts(recipe: Recipe, output: OutputFlags, flags: DatasetFlags) -> None:
    shard = Shard(0, 1) if flags.shard is None else parse_shard(flags.shard, os.environ)
    if flags.part_size is not None:
        whole_number("--part-size", flags.part_size, 1)
    if flags.dry_run:
        _print_plan(Filler(recipe), flags.part_size, shard)
        return
    progress, folder = Progress(output.quiet), _folder(output, flags)
    if flags.scheduler:
        cluster.dask()
    # With a cluster, this machine need have none of the workers' GPUs.
    filler = Filler(recipe, host_backend(recipe.options) if flags.scheduler else None)
    job, manifest = filler.job, filler.join(folder, flags.part_size, output.overwrite)
    states = folder.states(manifest, manifest.plan.share(*shard))
    numbers = [number for number, state in states.items() if state != "done"]
    total, backends = sum(len(manifest.plan.pairs(number)) for number in numbers), set()
    with progress.shown(job, lambda: total) as show:
        if flags.scheduler and numbers:
            with closing(cluster.fill_on(flags.scheduler, recipe, folder, numbers)) as parts:
                for tally, backend in parts:
                    job.tally.add(**vars(tally))
                    backends.add(backend)
                    show()
        else:
            filler.fill(folder, manifest, numbers, show)
    folder.sweep(states)

    outcome = f"{folder.name}: {len(numbers):,} of its {counted(len(manifest.plan), 'part')}"
    if mended := sum(state == "damaged" for state in states.values()):
        outcome += f", {mended:,} in place of damaged ones"
    if kept := len(states) - len(numbers):
        outcome += f", with {kept:,} already done"
    outcome += f", as shard {shard.number}/{shard.of}" * (shard.of > 1)
    elsewhere = f"Dask workers with the {' and '.join(sorted(backends))} back end"
    progress.summarise(job, outcome, elsewhere if backends else None)


def _folder(output: OutputFlags, flags: DatasetFlags) -> Folder:
    place = place_of(str(output.output))
    if output.format not in (None, "parquet") or output.value:
        raise OptionError("A dataset is Parquet. Write it so, then use gpualign convert.")
    if output.overwrite and flags.shard:
        raise OptionError(
            f"With --overwrite, shards would remove each other's parts. Clear {place.name} first."
        )
    with place.writing():
        if place.kind() in ("file", "stream"):
            raise OutputError(f"{place.name} is a file, so it cannot be a dataset. Name a folder.")
    return Folder(place)


def _print_plan(filler: Filler, part_size: int | None, shard: Shard) -> None:
    manifest, backend = filler.planned(part_size), filler.job.backend
    plan, queries = manifest.plan, next(iter(manifest.job["inputs"].values()))["records"]
    expected = estimate(filler.reading, filler.job, plan, queries)
    lines = {
        "pairs": f"{plan.starts[-1]:,}",
        "cells": f"{sum(plan.cells):,}",
        "parts": f"{len(plan):,}",
        "output": f"about {_size(expected.size)} as Parquet, in {expected.rows:,.0f} rows",
        "time": f"about {duration(expected.seconds)} on this machine's {backend.name} back end "
        f"({backend.detail})",
    }
    if shard.of > 1:
        mine = plan.share(*shard)
        pairs, cells = sum(len(plan.pairs(k)) for k in mine), sum(plan.cells[k] for k in mine)
        lines["shard"] = (
            f"{shard.number}/{shard.of} has {counted(len(mine), 'part')}, "
            f"{counted(pairs, 'pair')} and {counted(cells, 'cell')}"
        )
    print("\n".join(f"{name:7} {text}" for name, text in lines.items()))


def _size(size: float) -> str:
    power = sum(size >= 1000**k for k in (2, 3, 4))
    return f"{size / 1000 ** (power + 1):,.1f} {'kMGT'[power]}B"
