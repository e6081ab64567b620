"""A job on files, as plain values that another process can be given."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from gpualign.backends.protocol import Backend
from gpualign.batches.records import Records, concatenated, in_step
from gpualign.choices import flag_of
from gpualign.errors import OptionError
from gpualign.io.ids import Catalogue
from gpualign.io.inputs import Input, Layout
from gpualign.io.places import Place
from gpualign.jobs.job import Job
from gpualign.options import Options, Request

Command = Literal["pairs", "all-vs-all", "search", "find"]
Chunk = tuple[Records, ...]  # queries, and in `pairs` their targets


@dataclass(frozen=True)
class Recipe:
    command: Command
    inputs: tuple[Place, ...]
    options: Options
    request: Request
    columns: dict[str, Any]  # fields of Layout
    sequences: Place | None = None  # what the ids in a table of pairs stand for
    include_self: bool = False

    def __post_init__(self) -> None:
        if sum(place.name == "-" for place in self.places) > 1:
            raise OptionError("Standard input can be only one of the inputs.")
        is_table = self.command == "pairs" and len(self.inputs) == 1
        given = {*self.columns, *(["sequences"] if self.sequences else [])}
        of_sets = {"sequence_column", "id_column"}
        if is_table:
            misplaced, meant = given & of_sets, "a set of sequences"
        else:
            misplaced, meant = given - of_sets, "a table of pairs"
        if misplaced and not (is_table and self.sequences):
            raise OptionError(f"{flag_of(min(misplaced))} is for {meant}. Drop it.")

    @property
    def places(self) -> tuple[Place, ...]:
        return self.inputs + ((self.sequences,) if self.sequences else ())

    def started(self, job: Job, chunks: Iterable[Chunk], held: Records | None) -> Job:
        if held is None or self.command == "pairs":
            return job.pairs((queries, targets) for queries, targets in chunks)
        if self.command == "all-vs-all":
            return job.all_vs_all([held], self.include_self)
        start = job.find if self.command == "find" else job.search
        return start((chunk[0] for chunk in chunks), [held])


class Reading:
    """A recipe's inputs. Sets are held in memory; the rest streams, as often as it is asked for."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self._layout = Layout(
            **recipe.columns,
            alphabet=recipe.options._known_alphabet,
            skip_invalid=recipe.request.skip_invalid,
        )
        self._streams: list[Input] = []

    def job(self, backend: Backend | None = None) -> Job:
        recipe = self.recipe
        held = None if recipe.command == "pairs" else self.held
        return recipe.started(Job(recipe.options, recipe.request, backend), self.chunks(), held)

    @cached_property
    def held(self) -> Records:
        """The set of all-vs-all, or the targets of a search."""
        return concatenated(Input(self.recipe.inputs[-1], self._layout).sequences())

    def chunks(self) -> Iterator[Chunk]:
        recipe = self.recipe
        if recipe.command == "all-vs-all":
            return iter([(self.held,)])
        places = recipe.inputs if recipe.command == "pairs" else recipe.inputs[:1]
        first, *second = self._streams = [Input(place, self._layout) for place in places]
        if recipe.command != "pairs":
            return ((chunk,) for chunk in first.sequences())
        if second:
            return in_step(first.sequences(), second[0].sequences())
        return first.pairs(self._catalogue)

    def need_from(self, record: int) -> None:
        """Lets the latest `chunks` pass over what comes before, where the format allows."""
        for stream in self._streams:
            stream.source.needed_from = record

    def expected_pairs(self) -> float | None:
        """Judged from the part read so far."""
        if self.recipe.command == "all-vs-all":
            size = len(self.held) - (not self.recipe.include_self)
            return size * (size + 1) // 2
        queries = self._streams[0].expected_size
        return queries and queries * (1 if self.recipe.command == "pairs" else len(self.held))

    @cached_property
    def _catalogue(self) -> Catalogue | None:
        if self.recipe.sequences is None:
            return None
        # Only the records that a pair names need be valid.
        lenient = Input(self.recipe.sequences, replace(self._layout, skip_invalid=True))
        return Catalogue(concatenated(lenient.sequences()))
