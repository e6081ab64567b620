"""A job's named outputs, each with its destination, and the loop that fills them."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

from gpualign.errors import OptionError
from gpualign.formats.output import Destination, Output
from gpualign.formats.readers.source import Source
from gpualign.formats.shared_ids import SharedIds
from gpualign.formats.storage.addresses import location_of
from gpualign.formats.writers.protocol import Contents
from gpualign.results.rows import Rows
from gpualign.runs.run import ROWS, Recipe, Run
from gpualign.runs.summary import JSON_START, Progress, Summary, as_json
from gpualign.vocabulary import flag_of

Kind = TypeVar("Kind", bound=Run)
Write = Callable[[Rows], None]


class NamedOutput(ABC, Generic[Kind]):
    """One output of a job. It is made before any reading, so that a mistake shows at once."""

    source: ClassVar[str] = ROWS  # It is made from this table of the run's pieces.
    holds: ClassVar[Contents | None] = None  # If this is set, it is a table in one `file`.

    def __init__(self, destination: Destination, recipe: Recipe) -> None:
        self.destination, self.inputs = destination, recipe.files
        self.names = [destination.name]  # of the files that it writes
        if self.holds:
            self.file = Output(destination, self.inputs, self.holds)

    def adapted(self, recipe: Recipe) -> Recipe:
        """Returns the recipe with whatever more this output needs of the job."""
        return recipe

    @abstractmethod
    def writing(self, run: Kind) -> AbstractContextManager[Write]:
        """Gives the function that takes the rows of its source, and completes the output after."""


class PairRows(NamedOutput[Run]):
    """The rows of a job whose rows are pairs, in any format."""

    holds = "pairs"

    def adapted(self, recipe: Recipe) -> Recipe:
        shows_evalues, needs = self.file.kind.shows_evalues, self.file.needs([])
        inputs = [each.with_titles() if needs.descriptions else each for each in recipe.inputs]
        return replace(
            recipe, inputs=inputs, takes_any_evalues=shows_evalues, shows_letters=needs.letters
        )

    @contextmanager
    def writing(self, run: Run) -> Iterator[Write]:
        def write(rows: Rows) -> None:
            writer.write(rows)
            shared_ids.note(rows)
            self.file.check_growth(run.tally.done / total if (total := run.expected_work()) else 1)

        shared_ids = SharedIds(info := run.info(), self.file.kind)
        with self.file.writer(info) as writer:
            yield write
            writer.finish(run.metadata())
        shared_ids.warn()


def destinations_of(
    paths: Mapping[str, Any], overwrite: bool, **of_rows: Any
) -> dict[str, Destination]:
    """Returns the destination of each output that has a path. A format is for ROWS alone."""
    given = {k: Destination(path, None, overwrite) for k, path in paths.items() if path is not None}
    if ROWS in given:
        given[ROWS] = replace(given[ROWS], **of_rows)
    return given


def named_outputs(recipe: Recipe, given: Mapping[str, Destination]) -> list[NamedOutput[Run]]:
    for name in given.keys() - recipe.kind.outputs.keys():
        raise OptionError(f"{recipe.kind.command} has no output for {flag_of(name)}. Drop it.")
    check_distinct(each.name for each in given.values())
    return [recipe.kind.outputs[name](each, recipe) for name, each in given.items()]


def summary_saver(
    path: Any, recipe: Recipe, given: Mapping[str, Destination], may_repeat: bool
) -> Callable[[Summary], Summary]:
    """Checks the path, and returns the function that writes a summary there and hands it on.

    A run that `may_repeat`, as one that resumes does, replaces the summary of an earlier one.
    """
    if path is None:
        return lambda summary: summary
    overwrite = given[ROWS].overwrite
    if may_repeat and path != "-":
        overwrite |= Source(location_of(path)).begins_with(JSON_START.encode())
    check_distinct(each.name for each in (*given.values(), Destination(path, None, overwrite)))
    output = Output(Destination(path, "tsv", overwrite), recipe.files)

    def save(summary: Summary) -> Summary:
        with output.file() as file:
            file.write(as_json(summary, recipe.kind.command).encode())
        return summary

    return save


def write_files(
    recipe: Recipe, outputs: Sequence[NamedOutput[Run]], progress: Progress | None
) -> tuple[Run, Summary]:
    """Runs the whole job into these outputs."""
    for output in outputs:
        recipe = output.adapted(recipe)
    run = recipe.run(progress=progress)
    with run.releasing():
        fill(run, outputs, (piece.tables for piece in run.pieces()))
    return run, run.summary([name for each in outputs for name in each.names])


def fill(
    run: Run, outputs: Sequence[NamedOutput[Run]], pieces: Iterable[Mapping[str, Rows]]
) -> None:
    """Hands each output the rows of its source. The first output is completed first."""
    with ExitStack() as stack:
        writers = [(each.source, stack.enter_context(each.writing(run))) for each in outputs[::-1]]
        check_distinct(name for each in outputs for name in each.names)
        for tables in pieces:
            for source, write in writers[::-1]:
                if source in tables:
                    write(tables[source])


def check_distinct(names: Iterable[str]) -> None:
    """Refuses to write two outputs of one run to the same file."""
    taken = set()
    for name in (location_of(each).name for each in names):
        if (path := os.path.abspath(name)) in taken:
            raise OptionError(f"{name} is named for two outputs. Give each a file of its own.")
        taken.add(path)
