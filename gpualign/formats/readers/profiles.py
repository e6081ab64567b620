"""Reads a profile: PSI-BLAST's ASCII PSSM, or under `--profiles` a whole file as one alignment."""

import re
from collections.abc import Iterable, Iterator
from pathlib import PurePath

import numpy as np
import pyarrow as pa

from gpualign.errors import InputError
from gpualign.formats.readers.pieces import FAULTS, HEADERS, PROFILES
from gpualign.profiles.frequencies import RESIDUES
from gpualign.profiles.given import cell_of_scores, query_and_cell
from gpualign.scoring.alphabets import PROTEIN
from gpualign.sequences.records import Records, column_records

# Scores of two digits below 0 have no space before them.
_POSITION = re.compile(r" *(\d+) +([A-Za-z*]) ((?: *-?\d{1,5}(?![\d.])){20})(?!\S)")
_COMPRESSION = re.compile(r"\.(gz|bgz|bz2|xz|zst)$", re.I)


def read_pssm(source: str, blocks: Iterable[bytes]) -> Iterator[pa.Table]:
    """The profile is named after its file. The percentages that follow the scores are not used."""
    text = b"".join(blocks).decode(errors="replace")
    lines = [(k, line) for k, line in enumerate(text.splitlines(), 1) if line.strip()]
    lines = lines[lines[0][1].lstrip().startswith("Last position") :]
    letters = "".join(lines[0][1].split()[:RESIDUES]) if lines else ""
    if sorted(letters) != sorted(PROTEIN.letters[:RESIDUES]):
        raise InputError(f"{source} is a PSSM that lacks its line of 20 residues. Make it again.")
    sequence, rows = "", list[list[int]]()
    for k, (number, line) in enumerate(lines[1:], 1):
        if rows and line.split() == ["K", "Lambda"]:
            if sum("Last position" in each for _, each in lines):
                raise InputError(f"{source} has several PSSMs. Give each a file of its own.")
            break
        if not (found := _POSITION.match(line)) or int(found[1]) != k:
            raise InputError(
                f"{source}, line {number}: expected position {k}, with its residue and 20 whole "
                "scores. Make the PSSM again."
            )
        sequence += found[2]
        rows.append(list(map(int, re.findall(r"-?\d+", found[3]))))
    if not rows:
        raise InputError(f"{source} is a PSSM with no positions. Make it again.")
    name = PurePath(_COMPRESSION.sub("", source)).stem
    yield _one_profile(name, sequence.encode(), cell_of_scores(np.array(rows), letters), None)


def read_alignment(source: str, tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Makes one profile of a file's records, which still have their gaps."""
    whole = pa.concat_tables(tables, promote_options="default")
    if PROFILES in whole.column_names or not len(whole):
        yield whole
        return
    faults = whole[FAULTS] if FAULTS in whole.column_names else None
    records: Records = column_records(source, whole["sequence"], whole["id"], 0, faults)
    for complaint in records.error_messages():
        raise InputError(complaint)
    rows = [b"".join(each.split()) for each in records.letters.to_pylist()]
    header = whole[HEADERS][0].as_py() if HEADERS in whole.column_names else None
    yield _one_profile(whole["id"][0].as_py(), *query_and_cell(rows, records.label), header)


def _one_profile(name: str, sequence: bytes, cell: bytes, header: bytes | None) -> pa.Table:
    # A stop at the end of a sequence would be dropped, and its row would be left over.
    cells = {"sequence": re.sub(rb"\*(?=\**$)", b"X", sequence), PROFILES: cell, HEADERS: header}
    columns = {k: pa.array([each], pa.large_binary()) for k, each in cells.items()}
    return pa.table({"id": pa.array([name], pa.large_string())} | columns)
