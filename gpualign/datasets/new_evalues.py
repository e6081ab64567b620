"""Gives a result that is being converted the E-values that its format or the user asks for."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.backends.dispatch import host_backend
from gpualign.backends.protocol import Task
from gpualign.datasets.stored_evalues import evalues_of, with_columns
from gpualign.errors import OptionError, warn
from gpualign.evalues.search_space import search_space
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.options import ADJUSTMENT_KEY, Options, Request
from gpualign.results.rows import ALIGNED, Letters, Rows
from gpualign.scoring.gaps import A_FUNCTION
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.packed import Packed
from gpualign.sequences.work import PairList
from gpualign.vocabulary import EvalueModel

_COLUMNS = ("evalue", "bit_score")


class NewEvalues:
    """`info` describes the result once it has them."""

    def __init__(self, stored: ResultInfo, model: EvalueModel) -> None:
        targets, backend = stored.record.get("targets"), host_backend(Options())
        size = targets and (targets["letters"], targets["valid"])
        space = search_space(stored.scheme, backend, size)
        self._space = space.under(model, Options(), backend)
        self._first_rows = stored.first_rows()
        self._packed: dict[bool, Packed] = {}
        schema, own = stored.schema, [name for name in stored.own_columns() if name not in ALIGNED]
        for name in () if stored.request.evalue else reversed(_COLUMNS):
            schema = schema.insert(len(own), pa.field(name, pa.float64()))
        request = replace(stored.request, evalue=True, evalue_model=model)
        record = {key: value for key, value in stored.record.items() if key != ADJUSTMENT_KEY}
        record |= {"request": request.record()} | request.beside_record()
        metadata = {"gpualign": json.dumps(record)}
        self.info = ResultInfo(schema.with_metadata(metadata))

    @staticmethod
    def wanted(
        info: ResultInfo, model: EvalueModel | None, are_shown: bool, has_sequences: bool
    ) -> "NewEvalues | None":
        """Returns None if the result's own will do, or if it has none and needs or can get none."""
        if not info.is_of_pairs:
            return None
        is_known = not info.is_guessed and info.settings.get("gap_cost") != A_FUNCTION
        if model and not (has_sequences and info.request.max_evalue is None):
            remedy = "give --sequences FILE, or run its job again if that filtered by E-value"
            wanted = Request(evalue_model=model).going_on_from(info.record, "The result", remedy)
            model = wanted.evalue_model
        if info.request.evalue and model in (None, info.request.evalue_model):
            return None
        if "profiles" in info.record:
            if model:
                raise OptionError(
                    "A result does not hold its profiles. Search again with --evalue."
                )
            return None
        if model is not None:
            if not is_known or info.request.max_evalue is not None:
                raise OptionError(
                    "--evalue-model cannot change a result that was filtered by E-value, or whose "
                    "scoring is not known. Run its job again."
                )
            if not has_sequences and (model != "plain" or "cigar" not in info.schema.names):
                raise OptionError("These E-values need the sequences. Give --sequences FILE.")
            return NewEvalues(info, model)
        try:
            model = "adjusted" if has_sequences else "plain"
            found = NewEvalues(info, model) if are_shown and is_known else None
        except OptionError:  # This scoring has no E-values.
            return None
        if found and not has_sequences and "cigar" in info.schema.names:
            warn(
                "Without the sequences the E-values are plain ones, which repeats and biased "
                "composition can make far too low. Give --sequences FILE, or pass "
                "--evalue-model plain."
            )
        return found

    def added_to(self, rows: Rows) -> Rows:
        space, is_first = self._space, self._first_rows.among(rows.table)
        if genomes := self.info.record.get("genomes"):
            names = pa.array([each["name"] for each in genomes])
            sizes = np.array([(each["letters"], each["valid"]) for each in genomes])
            genome = pc.index_in(rows["target_genome"], names)
            space = replace(space, targets=tuple(sizes[genome].T))
        if rows.queries is None or rows.targets is None:
            lengths = map(rows.numbers, ("query_length", "target_length"))
            columns = space.columns(rows.numbers("score") * space.scheme.scale, *lengths)
        else:
            sides = self._codes(rows.queries, True), self._codes(rows.targets, False)
            task = Task(space.scheme, *sides, PairList(rows.queries.indices, rows.targets.indices))
            columns = evalues_of(rows, space, task, is_first)
        absent: Any = np.asarray(rows["score"].is_null())
        arrays = {name: pa.array(columns[name], mask=absent) for name in _COLUMNS}
        return replace(rows, table=with_columns(rows.table, arrays))

    def _codes(self, letters: Letters, is_query: bool) -> Packed:
        if is_query not in self._packed:
            (encoder := Encoder(self._space.scheme, skip_invalid=True)).finish()
            prepared = encoder.prepared(letters.records, is_query, keep_invalid=True)
            self._packed[is_query] = prepared.packed
        return self._packed[is_query]
