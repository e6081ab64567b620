"""Runs a batch command: from its flags to a recipe, and from that to a file or a dataset."""

from contextlib import closing
from typing import Any

from gpualign.choices import flag_of
from gpualign.cli.flags import JobFlags, LetterFlags, OutputFlags, ScoringFlags
from gpualign.cli.groups import given
from gpualign.cli.progress import Progress
from gpualign.errors import OptionError
from gpualign.io.output import Output
from gpualign.io.places import place_of
from gpualign.io.recipe import Command, Reading, Recipe
from gpualign.io.writers.protocol import Heading
from gpualign.options import Options, Request


def run(
    command: Command,
    paths: list[str],
    flags: JobFlags,
    scoring: ScoringFlags | LetterFlags,
    *,
    request: dict[str, Any] | None = None,
    columns: dict[str, Any] | None = None,
    sequences: str | None = None,
    include_self: bool = False,
) -> None:
    options, wanted = given(flags.machine), given(flags.extras) | (request or {})
    if isinstance(scoring, ScoringFlags):
        options |= given(scoring.model, scoring.letters, scoring.evalue, scoring.other)
        wanted |= given(scoring.request)
    else:
        options |= given(scoring)
    if command == "search" and not options.keys() & {"free_ends", "band", "max_gaps", "costs"}:
        options.setdefault("mode", "local")
    recipe = Recipe(
        command,
        tuple(map(place_of, paths)),
        Options(**options),
        Request(**wanted),
        given(flags.sets) | (columns or {}),
        None if sequences is None else place_of(sequences),
        include_self,
    )
    if flags.dataset.dry_run or _is_folder(flags.output.output):
        from gpualign.cli.parts import run_in_parts

        run_in_parts(recipe, flags.output, flags.dataset)
    elif stray := given(flags.dataset).keys() - {"dry_run"}:
        flag = flag_of(min(stray))
        raise OptionError(f"{flag} is for a dataset. Give -o FOLDER/, with the slash.")
    else:
        _to_file(recipe, flags.output)


def _is_folder(path: str | None) -> bool:
    if path in (None, "-"):
        return False
    place = place_of(str(path))
    with place.writing():
        return place.name.endswith("/") or place.kind() == "folder"


def _to_file(recipe: Recipe, flags: OutputFlags) -> None:
    progress, reading = Progress(flags.quiet), Reading(recipe)
    output = Output(flags.output, flags.format, flags.overwrite, recipe.places, flags.value)
    job = reading.job()
    with (
        output.writer(Heading(job.schema, job.targets.records if job.targets else None)) as writer,
        progress.shown(job, reading.expected_pairs, hidden=output.is_on_screen) as show,
        closing(iter(job)) as batches,
    ):
        for rows in batches:
            writer.write(rows)
            show()
        writer.finish(job.metadata())
    progress.summarise(job, output.name)
