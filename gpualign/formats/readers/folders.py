"""Which files of a folder or an archive make one input, and whether they stay as they were."""

import os
import re
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from gpualign.errors import InputError, counted, held_warnings, warn
from gpualign.formats.readers.source import Source, reading
from gpualign.formats.storage.location import Location

PARQUET_MAGIC = b"PAR1"
_COMPRESSION = r"(\.(gz|bgz|bz2|xz|zst))?"
_SEQUENCES = re.compile(
    r"\.(fa|fas|fasta|fna|faa|ffn|frn|fsa|afa|mfa|pep|pro|aa|nt|nu|seq|fq|fastq|gb|gbk|gbff|gp|gpff|genbank|embl|"
    rf"dat|sw|pir|sto|stk|aln|sam|bam){_COMPRESSION}$",
    re.I,
)
_PROTEINS = re.compile(rf"\.(faa|pep|aa){_COMPRESSION}$", re.I)
_BASES = re.compile(rf"\.(fna|ffn|frn|fsa|nt|gbk|gbff|embl){_COMPRESSION}$", re.I)
_SPARE = re.compile(r"(\.hypotheticals|_translated_cds)\.")  # Bakta and NCBI repeat proteins here.
_TABLES = re.compile(
    rf"\.(csv|tsv|tab|txt|m8|jsonl|ndjson|feather|arrow|xlsx|zip|parquet){_COMPRESSION}$", re.I
)
_COMPANIONS = re.compile(
    r"(^|/)(readme|licen[sc]e|md5sum)[^/]*$|\.(fai|gzi|bai|csi|dict|md5)$", re.I
)


def files_in(folder: Location) -> dict[str, Location]:
    """Returns a folder's files that are not hidden, by their paths, with part-2 before part-10."""
    found: dict[str, Location] = {}
    for name, kind in sorted(folder.listing().items(), key=lambda item: natural_order(item[0])):
        if name.startswith((".", "_")):
            continue
        if kind == "folder":
            found |= {f"{name}/{path}": each for path, each in files_in(folder.child(name)).items()}
        else:
            found[name] = folder.child(name)
    return found


def is_parquet(location: Location) -> bool:
    return location.name.endswith(".parquet") or Source(location).begins_with(PARQUET_MAGIC)


def inputs_in(folder: Location, is_genomes: bool = False) -> dict[str, Location]:
    """Returns the files to read: a folder's Parquet files if it has any, and else the likeliest."""
    with reading(folder.name):
        files = files_in(folder)
    if parquet := {path: location for path, location in files.items() if is_parquet(location)}:
        others = [path for path in files if path not in parquet and _SEQUENCES.search(path)]
        _warn_of(folder.name, others)
        return parquet
    return {path: files[path] for path in worth_reading(folder.name, list(files), is_genomes)}


def worth_reading(holder: str, paths: list[str], is_genomes: bool) -> list[str]:
    """Chooses the sequence files by their suffixes; failing those the tables; and else all."""
    paths = [path for path in paths if not _COMPANIONS.search(path)]
    chosen = list(filter(_SEQUENCES.search, paths)) or list(filter(_TABLES.search, paths)) or paths
    if not chosen:
        raise InputError(f"{holder} holds no file to read. Check the path.")
    proteomes = [path for path in chosen if _PROTEINS.search(path) and not _SPARE.search(path)]
    if proteomes and any(map(_BASES.search, chosen)):
        if is_genomes:
            return _proteomes(holder, chosen, proteomes)
        warn(
            f"{holder} has files of proteins, such as {proteomes[0]!r}, and files of DNA. All are "
            "read as one set. To take one kind, name its files."
        )
    _warn_of(holder, sorted({*paths} - {*chosen}))
    return chosen


def _proteomes(holder: str, paths: list[str], proteomes: list[str]) -> list[str]:
    """Takes the proteins of genomes that come with their genes and contigs, as from an annotator.

    A genome's files are those of a folder that has one proteome, or else those of one stem.
    """
    in_folder = Counter(map(os.path.dirname, proteomes))
    names = (_PROTEINS.sub("", path).removesuffix("_protein") for path in proteomes)
    stems = tuple(name + mark for name in names for mark in "._")
    others = [path for path in paths if in_folder[os.path.dirname(path)] != 1]
    if lone := [path for path in others if not path.startswith(stems)]:
        warn(
            f"{holder}: only the proteomes are read, which leaves out {counted(len(lone), 'file')} "
            f"with no .faa file of their genome, such as {lone[0]!r}. Annotate that genome first."
        )
    return proteomes


def natural_order(name: str) -> list[Any]:
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", name))]


def _warn_of(holder: str, left_out: list[str]) -> None:
    if left_out:
        warn(
            f"{holder}: left out {counted(len(left_out), 'file')} of another kind, such as "
            f"{left_out[0]!r}. To read those too, name each file."
        )


class FileStamps:
    """The sizes and times of files, from before any was read."""

    def __init__(self, locations: Iterable[Location] = ()) -> None:
        self.taken = time.time()
        self._files: dict[str, tuple[Location, list[int]]] = {}
        for source in map(Source, locations):
            with reading(source.name), held_warnings():
                is_folder = source.kind == "folder"
                itself = [source.location] * (source.kind == "file")
                files = inputs_in(source.location).values() if is_folder else itself
                self._files |= {location.name: (location, location.stamp()) for location in files}

    def by_name(self) -> dict[str, list[int]]:
        return {name: stamp for name, (_, stamp) in self._files.items()}

    def check(self, name: str, is_new: bool = False) -> None:
        """Raises if a file has changed. With `is_new`, so does one that was not there at first."""
        if name not in self._files and not (is_new and self._files):
            return
        with reading(name), suppress(KeyError, FileNotFoundError):
            location, stamp = self._files[name]
            if location.stamp() == stamp:
                return
        raise InputError(
            f"{name} has changed during the run. Put it back and run again, which keeps what is "
            f"done."
        )
