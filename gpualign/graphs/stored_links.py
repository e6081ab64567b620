"""The links in a stored all-vs-all, once it is known to have all that are asked for."""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.backends.protocol import Task
from gpualign.datasets.stored import StoredResult
from gpualign.datasets.stored_evalues import evalues_of, with_columns
from gpualign.errors import InputError, warn
from gpualign.graphs.links import Links
from gpualign.options import Options, Request, scheme_for
from gpualign.plans.filtering.paths import column_of
from gpualign.plans.strands import best_scores
from gpualign.results.rows import Rows
from gpualign.results.selection import Keep
from gpualign.runs.run import Run
from gpualign.scoring.gaps import A_FUNCTION
from gpualign.scoring.settings import Settings, given_settings
from gpualign.sequences.encoded import NO_GROUP, EncodedSet
from gpualign.sequences.work import PairList
from gpualign.vocabulary import flag_of

# A result with no digest of its letters is checked by aligning this many rows again.
_REALIGNED = 200


_Floors = dict[str, tuple[float, str]]  # For each column: its lowest value, and the flag for it.


def _stricter(these: _Floors, those: _Floors) -> _Floors:
    return {name: each for name, each in these.items() if each[0] > those.get(name, (-np.inf,))[0]}


def _numbers(batch: pa.RecordBatch, name: str) -> Any:
    return batch[name].cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


class StoredLinks:
    def __init__(self, result: Any, request: Request) -> None:
        """Checks the result against the filters. If none is given, its own are taken."""
        self.stored = stored = StoredResult(result)
        self._info, self.name = stored.info, stored.name
        record, made = self._info.record, self._info.request
        if self._info.is_guessed:
            raise InputError(
                f"{self.name} has lost gpualign's metadata, so it may lack links. Give --links "
                f"the result as it was written."
            )
        if record["command"] != "all-vs-all":
            raise InputError(
                f"{self.name} is a result of {record['command']}. Give --links one of all-vs-all."
            )
        if "added_to" in record:
            raise InputError(
                f"{self.name} is incomplete: it was made with --add, and has only the new pairs. "
                f"Give a whole all-vs-all."
            )
        own: dict[str, Any] = {**made.filters, "coverage_of": made.coverage_of}
        self.request = request if request.filters else replace(request, **own)
        if not request.filters and not request.evalue_model:
            self.request = replace(self.request, evalue_model=made.evalue_model)
        if made.max_evalue is not None and self.request.max_evalue is not None:
            remedy = "make the links again"
            self.request = self.request.going_on_from(record, self.name, remedy)
        asked, held = self._floors_of(self.request), self._floors_of(made)
        # Where the stored E-values are not those asked for, they are worked out again from the
        # scores.
        model = self.request.evalue_model or "adjusted"
        self._redoes_evalues = "evalue" in asked and made.evalue_model != model
        if self._redoes_evalues and "evalue" in held and made.evalue_model != "plain":
            held["evalue"] = np.inf, f"{made.evalue_model} E-values"
        stricter = [flag for _, flag in _stricter(held, asked).values()]
        stricter += [f"--top {made.top}"] * (made.top is not None)
        stricter += ["--group-by"] * (not {*made.group_columns} <= {*request.group_columns})
        if stricter:
            raise InputError(
                f"{self.name} was filtered more strictly than is now asked, by {stricter[0]}, so "
                f"it may lack links. Ask for as much, or make it again without."
            )
        self._floors = {column: floor for column, (floor, _) in _stricter(asked, held).items()}
        for column in self._floors.keys() - {"evalue"}:
            self.require(column.replace("shorter", "query"), asked[column][1])
        if self._redoes_evalues:
            self._floors["evalue"] = asked["evalue"][0]

    def require(self, column: str, user: str) -> None:
        """Refuses a result that lacks a column which the flag `user` needs."""
        if column not in self._info.schema.names:
            raise InputError(
                f"{self.name} has no column {column!r}, which {user} needs. Make it again "
                "without --report score."
            )

    def options(self, given: Options) -> Options:
        """Returns the result's scoring, with the given options for the machine."""
        scheme, theirs = self._info.scheme, self._info.settings
        ours = scheme_for(replace(given, alphabet=theirs["alphabet"])).settings
        given_names = given_settings(given)
        chosen = [each.name for each in fields(Settings) if each.name in given_names]
        if unheeded := [name for name in chosen if ours.get(name) != theirs.get(name)]:
            warn(
                f"{flag_of(unheeded[0])} has no effect on --links, whose rows have their own "
                f"scoring: {scheme.describe()}. Drop it, or align again."
            )
        usual: dict[str, Any] = {each.name: each.default for each in fields(Settings)}
        return replace(given, **usual | {k: v for k, v in theirs.items() if v != A_FUNCTION})

    def check(self, run: Run, whole: EncodedSet) -> None:
        """Checks that the result is of this run's sequences.

        Its rows' ids are checked as they are read.
        """
        self._set, self._space = whole, run.context.space
        sizes = self._info.record["targets"]
        if sizes != (now := run.facts["targets"]):
            wording = "{valid:,} valid records of {letters:,} letters"
            was, given = wording.format(**sizes), wording.format(**now)
            raise self._other(
                f"it had {was}, and these are {given}"
                if was != given
                else "other records were skipped"
            )
        if self.stored.digest:
            is_same = self.stored.digest == whole.packed.digest
        else:
            is_same = A_FUNCTION in self._info.settings.values() or self._scores_agree(run)
        if not is_same:
            raise self._other("their letters or their order differ")

    def __iter__(self) -> Iterator[Links]:
        """Yields the links that pass the filters, whichever way they point."""
        groups = self._set.groups
        for batch in map(self._info.first_rows().of, self.stored.batches()):
            links = self._all_of(batch)
            if self._redoes_evalues:
                assert self._space is not None
                scheme, packed = self._space.scheme, self._set.packed
                task = Task(scheme, packed, packed, PairList(links.queries, links.targets))
                batch = with_columns(batch, evalues_of(Rows(batch, scheme), self._space, task))
            passes = (links.queries != links.targets) & np.asarray(batch["score"].is_valid())
            for column, floor in self._floors.items():
                values = column_of(column, partial(_numbers, batch))
                passes &= (-values if column == "evalue" else values) >= floor
            if groups is not None:
                own = groups[links.queries]
                passes &= (own == groups[links.targets]) & (own != NO_GROUP)
            yield links.take(passes)

    def _all_of(self, batch: pa.RecordBatch) -> Links:
        side = self._set
        ends = []
        for name in ("query", "target"):
            indices = batch[f"{name}_index"].to_numpy()
            kept = side.records.kept
            rows = indices if kept is None else np.searchsorted(kept, indices)
            ids = batch[f"{name}_id"].cast(pa.large_string())
            known = side.names.take(rows.clip(max=len(side.packed) - 1))
            if (k := pc.equal(ids, known).index(False).as_py()) >= 0:
                raise self._other(f"its record {indices[k] + 1} is {ids[k].as_py()[:200]!r}")
            ends.append(rows)
        has_identity = "identity" in batch.schema.names
        identities = batch["identity"].fill_null(-1) if has_identity else -np.ones(len(batch))
        return Links(ends[0], ends[1], np.asarray(identities))

    def _scores_agree(self, run: Run) -> bool:
        for batch in filter(len, self.stored.batches()):
            batch = batch.take(np.arange(0, len(batch), len(batch) // _REALIGNED + 1)).drop_null()
            packed = self._set.packed
            task = Task(run.scheme, packed, packed, PairList(*self._all_of(batch)[:2]))
            scores = run.scheme.unscaled(best_scores(run.context.backend, task, Keep()).scores)
            return np.array_equal(scores, batch["score"].to_numpy())
        return True

    def _floors_of(self, request: Request) -> _Floors:
        """Returns each column's lowest value that passes, and the flag for it.

        E-values are negated.
        """
        request.cutoff(self._info.scheme)
        sides = [*request.covered_sides, *["shorter"] * (request.coverage_of == "both")]
        columns = {"min_coverage": [f"{e}_coverage" for e in sides], "max_distance": ["score"]}
        floors: _Floors = {}
        for name, value in request.filters.items():
            for column in columns.get(name, [name.partition("_")[2]]):
                floor = -value if name.startswith("max") else value, f"{flag_of(name)} {value:g}"
                floors[column] = max(floor, floors.get(column, floor))
        return floors

    def _other(self, cause: str) -> InputError:
        return InputError(
            f"{self.name} was made from other sequences than {self._set.records.source}: "
            f"{cause}. Give those that were aligned."
        )
