"""Writes a stored result in another format without aligning again, or hands on a set."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain

import pyarrow as pa

from gpualign.checks import check_choice
from gpualign.datasets.convert_set import convert_set, is_a_result
from gpualign.datasets.new_evalues import NewEvalues
from gpualign.datasets.originals import Originals
from gpualign.datasets.stored import StoredResult
from gpualign.errors import InputError, OptionError, held_warnings
from gpualign.formats.inputs import Input, Sequences, Source, input_of, read
from gpualign.formats.output import Destination, Output
from gpualign.formats.reader import Reader
from gpualign.formats.readers.columns import BUT_THE_MAIN, EVERY
from gpualign.formats.shared_ids import SharedIds
from gpualign.formats.writers.blast_fields import DESCRIPTION
from gpualign.formats.writers.protocol import ResultInfo
from gpualign.options import SAMPLE_RECORDS
from gpualign.results.query_sites import BestAtSites
from gpualign.results.rows import ALIGNED, Rows
from gpualign.scoring.alphabets import PROTEIN, Alphabet, guess_alphabet
from gpualign.vocabulary import Columns, EvalueModel, OutputFormat, flag_of


def convert(
    result: Source | Sequence[Source] | Input,
    output: str | os.PathLike[str],
    *sequences: Sequences,
    format: OutputFormat | None = None,
    value: str | None = None,
    aligned: bool = False,
    overwrite: bool = False,
    evalue_model: EvalueModel | None = None,
    columns: Columns | None = None,
    sites: bool = False,
) -> int:
    """Writes a result or a set of sequences in another format, and returns its number of rows.

    Args:
        result: A result, as a Parquet file, a complete dataset or a table. Or else a set, as `read`
            takes or gives it, which as an `.arrow` file becomes a database that is mapped.
        output: The file to write, or `-` for standard output.
        sequences: The job's inputs, for a format or a column that shows letters or titles. The
            columns that they `keep` are added to the rows.
        format: The format, if it is not the one that the suffix names.
        value: The column that a matrix or an `abc` graph takes.
        aligned: Whether to add the two aligned sequences, with their gaps.
        overwrite: Whether to replace a file that is there.
        evalue_model: Gives the rows the E-values of this model.
        columns: The fields of `blast6` by BLAST's names, such as `"std qlen slen stitle"`.
        sites: Whether to drop the rows of a search that lie mostly within a better row.

    Example:
        >>> convert(Aligner().all_vs_all(["ACGT", "AGT", "ACT"]), "all.paf")
        3
        >>> convert("docs/simulated.fasta", "database.arrow") > 0
        True
    """
    check_choice("--evalue-model", evalue_model or "adjusted", EvalueModel)
    destination = Destination(output, format, overwrite, value, columns)
    if not is_a_result(given := result if isinstance(result, Input) else read(result)):
        for_results: dict[str, object] = {
            "sequences": sequences,
            "value": value,
            "aligned": aligned,
        }
        for_results |= {"evalue_model": evalue_model, "sites": sites, "keep": given.layout.keep}
        for name in (name for name, each in for_results.items() if each):
            raise OptionError(
                f"{flag_of(name)} is for a result, and {given.names[0]} is none. Give the result "
                "first, as it was written."
            )
        return convert_set(given, destination)
    inputs = [
        read(each) if isinstance(each, str) else input_of("sequences", each) for each in sequences
    ]
    stored = StoredResult(given.origins[0], partial(_alphabet_of, inputs))
    files = [*stored.files, *(file for each in inputs for file in each.files)]
    if given.layout.keep and not (inputs and stored.info.is_of_pairs):
        raise OptionError(
            "--keep copies columns of the --sequences into a result of pairs. Give those."
        )
    if stored.info.is_of_pairs:
        return _written(stored, Output(destination, files), inputs, aligned, evalue_model, sites)
    output_of_set = Output(destination, files, "a table of sequences")
    return _written(stored, output_of_set, [], aligned, None, sites)


def _alphabet_of(inputs: list[Input]) -> Alphabet:
    """Guesses the alphabet from the last input, for a result that has lost its metadata."""
    with suppress(InputError), held_warnings():
        for each in inputs[-1:]:
            chunk = next(filter(len, Reader(each, skip_invalid=True).sequences()), None)
            sample = chunk.letters[:SAMPLE_RECORDS].to_pylist() if chunk else []
            return guess_alphabet(b"".join(sample))
    return PROTEIN


def _written(
    stored: StoredResult,
    output: Output,
    inputs: list[Input],
    aligned: bool,
    model: EvalueModel | None,
    sites: bool,
) -> int:
    info = _with_sites(stored.info) if sites else stored.info
    needs = output.needs(info.schema.names)
    needs_titles = needs.descriptions and DESCRIPTION not in info.schema.names
    adds_columns = aligned and ALIGNED[0] not in info.schema.names
    if adds_columns:
        info = _with_aligned(info)
    if (adds_columns or needs.letters or needs_titles) and not inputs:
        user = "--columns" if output.format == "blast6" else output.format
        user = "--aligned" if adds_columns else user
        info.require_paths(user, with_codons=user != output.format)
        raise OptionError(
            f"{user} needs the sequences, which a result does not hold. Give --sequences FILE for "
            f"each file that {stored.name} was made from: {'; '.join(info.record['inputs'])}."
        )
    if output.kind.shows_columns:
        inputs = [each.carrying(EVERY, BUT_THE_MAIN) for each in inputs]
    inputs = [each.with_titles() if needs_titles else each for each in inputs]
    originals = Originals(info, inputs) if inputs else None
    evalues = NewEvalues.wanted(info, model, output.kind.shows_evalues, has_sequences=bool(inputs))
    info = evalues.info if evalues else info
    info = replace(info, schema=originals.with_kept(info.schema)) if originals else info

    def completed(table: pa.RecordBatch) -> Rows:
        rows = originals.rows_of(table) if originals else Rows(table, info.scheme)
        return (evalues.added_to(rows) if evalues else rows).with_schema(info.schema)

    tables = stored.by_query() if sites or output.kind.takes_whole_queries else stored.batches()
    if output.kind.has_a_file_for_each_query:  # It learns of the queries from any part.
        none = [pa.nulls(0, each.type) for each in stored.info.schema]
        tables = chain([pa.record_batch(none, stored.info.schema)], tables)
    shared_ids, count = SharedIds(info, output.kind), 0
    with output.writer(replace(info, targets=originals.targets() if originals else ())) as writer:
        for rows in _at_sites(map(completed, tables)) if sites else map(completed, tables):
            writer.write(rows)
            shared_ids.note(rows)
            count += len(rows)
        writer.finish({"gpualign": json.dumps(info.record)} | stored.digests)
    shared_ids.warn()
    return count


def _at_sites(parts: Iterable[Rows]) -> Iterator[Rows]:
    sites = BestAtSites()
    for rows in parts:
        yield from sites.add(rows)
    yield from sites.finish()


def _with_sites(info: ResultInfo) -> ResultInfo:
    if (command := info.record["command"]) != "search" and not info.is_guessed:
        raise OptionError(f"--sites is for a result of search, and this is of {command}. Drop it.")
    info.require_paths("--sites", with_codons=True)
    return _requesting(info, info.schema, "sites")


def _requesting(info: ResultInfo, schema: pa.Schema, switch: str) -> ResultInfo:
    record = info.record | {"request": info.record["request"] | {switch: True}}
    return ResultInfo(schema.with_metadata({"gpualign": json.dumps(record)}))


def _with_aligned(info: ResultInfo) -> ResultInfo:
    info.require_paths("--aligned", with_codons=True)
    schema = info.schema
    index = len(info.own_columns())
    for name in reversed(ALIGNED):
        schema = schema.insert(index, pa.field(name, pa.string()))
    return _requesting(info, schema, "aligned")
