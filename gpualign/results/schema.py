"""The columns of a result table, and how hits become them."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.errors import OptionError
from gpualign.options import Request
from gpualign.results.hits import Hits
from gpualign.results.measures import Ratio
from gpualign.results.rows import ALIGNED, Letters, Rows
from gpualign.scoring.scheme import NO_SCORE, Scheme
from gpualign.sequences.batch import Batch
from gpualign.sequences.encoded import EncodedSet
from gpualign.sequences.work import Indices

FORMAT_VERSION = 1
# Beside `gpualign`, metadata may have a digest of a set's letters, or a search's count of queries.
LETTERS_KEY, QUERIES_KEY = "gpualign_letters", "gpualign_queries"
LOWER_IS_CLOSER = ("distance", "evalue", "mismatches", "gaps", "gap_opens")
_REPEATED_TEXT = pa.dictionary(pa.int32(), pa.string())
_STRANDS = pa.array(["+", "-"])
_PATH_COLUMNS = {
    **dict.fromkeys(["query_start", "query_end", "query_length"], pa.int64()),
    **dict.fromkeys(["target_start", "target_end", "target_length"], pa.int64()),
    "cigar": pa.string(),
    **dict.fromkeys(["length", "matches", "mismatches", "gap_opens", "gaps"], pa.int64()),
    **dict.fromkeys(["identity", "query_coverage", "target_coverage"], pa.float64()),
}


def result_schema(
    scheme: Scheme, request: Request, ids_repeat: bool, carried: pa.Schema | None
) -> pa.Schema:
    """Returns a job's columns. `carried` are those that are copied from its input."""
    id_type = _REPEATED_TEXT if ids_repeat and not request.plain_ids else pa.string()
    score_type = pa.int64() if scheme.scale == 1 else pa.float64()
    columns = {"query_index": pa.int64(), "target_index": pa.int64()}
    columns |= {"query_id": id_type, "target_id": id_type, "score": score_type}
    if scheme.is_distance:
        columns["distance"] = score_type
    if request.report == "alignment" or scheme.settings["strand"] == "both":
        columns["strand"] = pa.string()
    if request.report == "alignment":
        columns |= _PATH_COLUMNS
    if request.positives:
        columns |= {"positives": pa.int64(), "similarity": pa.float64()}
    if request.evalue:
        columns |= {"evalue": pa.float64(), "bit_score": pa.float64()}
    if request.iterations is not None:
        columns["iterations"] = pa.int64()
    if request.aligned:
        columns |= dict.fromkeys(ALIGNED, pa.string())
    for field in carried or ():
        if field.name in columns:
            raise OptionError(f"--keep {field.name}: the result has such a column. Rename yours.")
        columns[field.name] = field.type
    return pa.schema(columns)


def tabulate(schema: pa.Schema, scheme: Scheme, batch: Batch, hits: Hits) -> Rows:
    """Turns hits into rows."""
    invalid = batch.invalid(hits.pairs)
    masks = [*invalid.values(), *([hits.scores == NO_SCORE] if scheme.may_lack_path else [])]
    absent = np.any(masks, axis=0) if masks else None
    columns = {"score": pa.array(scheme.unscaled(hits.scores), mask=absent)}
    for name, values in hits.columns.items():
        columns[name] = values if isinstance(values, pa.Array) else pa.array(values, mask=absent)
    pairs = hits.pairs
    sides = ("query", batch.queries, pairs.queries), ("target", batch.targets, pairs.targets)
    for name, side, rows in sides:
        columns[f"{name}_index"] = pa.array(side.records.indices(rows))
        columns[f"{name}_id"] = _ids(side, rows, schema.field(f"{name}_id").type)
    if scheme.is_distance:
        columns["distance"] = pa.array(scheme.unscaled(-hits.scores), mask=absent)
    if "strand" in schema.names:
        columns["strand"] = _STRANDS.take(pa.array(hits.is_minus.view(np.int8), mask=absent))
    if hits.traces is not None:
        for name, values in hits.measures(batch, scheme).items():
            owner, is_length, _ = name.partition("_length")
            columns[name] = _column(values, invalid.get(owner) if is_length else absent)
        columns["cigar"] = hits.traces.cigars.cast(pa.string())
        if absent is not None:
            columns["cigar"] = pc.if_else(absent, None, columns["cigar"])
    if (carried := batch.queries.records.carried) is not None:
        own = set(schema.names).intersection(carried.schema.names)
        columns |= ((name, carried[name].take(pairs.queries)) for name in own)
    for name, side, rows in sides:
        kept = side.records.kept_columns(f"{name}_")
        columns |= ((each, kept[each].take(rows)) for each in kept.schema.names)
    sequences = [Letters(side.records, rows) for _, side, rows in sides]
    if ALIGNED[0] in schema.names:
        return Rows(pa.record_batch(columns), scheme, *sequences).with_schema(schema)
    table = pa.RecordBatch.from_arrays([columns[name] for name in schema.names], schema=schema)
    return Rows(table, scheme, *sequences)


def _column(values: Any, absent: Any) -> pa.Array:
    if not isinstance(values, Ratio):
        return pa.array(values, mask=absent)
    undefined = values.denominator == 0 if absent is None else (values.denominator == 0) | absent
    return pa.array(values.numerator / np.maximum(values.denominator, 1), mask=undefined)


def _ids(side: EncodedSet, indices: Indices, id_type: pa.DataType) -> pa.Array:
    if id_type != _REPEATED_TEXT:
        ids = side.records.ids
        if ids is None:
            return side.records.numbered(indices, id_type)
        return ids.take(indices).cast(id_type)
    numbers, ids = side.dictionary
    codes = indices.astype(np.int32) if numbers is None else numbers[indices]
    if 2 * len(codes) < len(ids):
        # A file would hold the whole dictionary again for every few rows.
        used, inverse = np.unique(codes, return_inverse=True)
        ids, codes = ids.take(used), inverse.astype(np.int32, copy=False)
    return pa.DictionaryArray.from_arrays(codes, ids, safe=False)
