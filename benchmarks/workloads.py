"""The workloads, each with its peers. Every runner goes from Python strings to finished results."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import gpualign

Pairs = list[tuple[str, str]]
Peer = Callable[[Any], Any]  # returns the scores, in our order and sign

PROTEIN = {"matrix": "BLOSUM62", "gap_open": 11, "gap_extend": 1}
DNA = {"match": 2, "mismatch": -3, "gap_open": 7, "gap_extend": 2}
EDIT = {"preset": "edit"}


@dataclass(frozen=True)
class Workload:
    name: str
    file: str  # FASTA for all-vs-all, Parquet for pairs
    options: dict[str, Any]
    report: str
    goal: float  # the ratio to reach
    peers: dict[str, Peer]

    @property
    def is_set(self) -> bool:
        return self.file.endswith(".fasta")

    def load(self, folder: Path) -> Any:
        if self.is_set:
            return read_fasta(folder / self.file)
        table = pq.read_table(folder / self.file)
        return list(zip(table["query"].to_pylist(), table["target"].to_pylist(), strict=True))

    def cells(self, inputs: Any) -> int:
        return sum(len(query) * len(target) for query, target in as_pairs(inputs))

    def run(self, inputs: Any, **machine: Any) -> pa.Table:
        aligner = gpualign.Aligner(**self.options, **machine)
        if self.is_set:
            return aligner.all_vs_all(inputs, report=self.report)
        return aligner.pairs([q for q, _ in inputs], [t for _, t in inputs], report=self.report)


def read_fasta(path: Path) -> list[str]:
    records = ("\n" + path.read_text()).split("\n>")[1:]
    return ["".join(record.splitlines()[1:]).upper() for record in records]


def as_pairs(inputs: Any) -> Any:
    return combinations(inputs, 2) if isinstance(inputs[0], str) else inputs


def opal(algorithm: str) -> Peer:
    def run(sequences: list[str]) -> list[int]:
        import pyopal

        aligner, database = pyopal.Aligner("BLOSUM62", 11, 1), pyopal.Database(sequences)
        return [
            hit.score
            for k, query in enumerate(sequences[:-1])
            for hit in aligner.align(query, database, algorithm=algorithm, start=k + 1)
        ]

    return run


def parasail_profiles(sequences: list[str]) -> list[int]:
    import parasail

    scores = []
    for k, query in enumerate(sequences):
        profile = parasail.profile_create_sat(query, parasail.blosum62)
        scores += [
            parasail.sw_striped_profile_sat(profile, t, 11, 1).score for t in sequences[k + 1 :]
        ]
    return scores


def parasail_paths(function: str, scoring: dict[str, Any]) -> dict[str, Peer]:
    def run(inputs: Any) -> list[int]:
        import parasail

        matrix = parasail.blosum62 if scoring is PROTEIN else parasail.matrix_create("ACGT", 2, -3)
        align, gaps = getattr(parasail, function), (scoring["gap_open"], scoring["gap_extend"])
        results = (align(query, target, *gaps, matrix) for query, target in as_pairs(inputs))
        return [score for score, _ in [(each.score, each.cigar.decode) for each in results]]

    return {f"parasail {function}": run}


def wfa(memory_mode: str) -> dict[str, Peer]:
    def run(inputs: Any) -> list[int]:
        import pywfa

        # The same optimum as DNA's, with both lengths taken off the score.
        costs = {"mismatch": 5, "gap_opening": 5, "gap_extension": 3}
        aligner = pywfa.WavefrontAligner(span="end-to-end", memory_mode=memory_mode, **costs)
        results = [
            (aligner.wavefront_align(target, query) + len(query) + len(target), aligner.cigarstring)
            for query, target in as_pairs(inputs)
        ]
        return [score for score, _ in results]

    return {f"pywfa {memory_mode}": run}


def rapidfuzz_matrix(sequences: list[str]) -> Any:
    from rapidfuzz import distance, process

    table = process.cdist(
        sequences, sequences, scorer=distance.Levenshtein.distance, dtype=np.int32
    )
    return -table[np.triu_indices(len(sequences), 1)]


def edlib_paths(pairs: Pairs) -> list[int]:
    import edlib

    return [-edlib.align(query, target, task="path")["editDistance"] for query, target in pairs]


LOCAL_PROTEIN = PROTEIN | {"mode": "local"}
_LOCAL_PEERS = {"pyopal": opal("sw"), "parasail sw_striped_profile_sat": parasail_profiles}
_GLOBAL_PEERS = parasail_paths("nw_trace_scan_16", DNA) | wfa("high")
WORKLOADS = {
    workload.name: workload
    for workload in (
        Workload("protein-local", "proteins.fasta", LOCAL_PROTEIN, "score", 3.7, _LOCAL_PEERS),
        Workload("protein-global", "proteins.fasta", PROTEIN, "score", 4.5, {"pyopal": opal("nw")}),
        Workload("rrna-identity", "rrna.fasta", DNA, "alignment", 4, _GLOBAL_PEERS),
        Workload(
            "short-reads",
            "short_reads.parquet",
            DNA | {"mode": "infix"},
            "alignment",
            7,
            parasail_paths("sg_dx_trace_scan_16", DNA),
        ),
        Workload(
            "protein-pairs",
            "protein_pairs.parquet",
            LOCAL_PROTEIN,
            "alignment",
            4,
            parasail_paths("sw_trace_scan_16", PROTEIN),
        ),
        Workload("long-reads", "long_reads.parquet", DNA, "alignment", 20, _GLOBAL_PEERS),
        Workload("genomes", "genomes.parquet", DNA, "alignment", 8, wfa("biwfa")),
        Workload(
            "edit-all", "amplicons.fasta", EDIT, "score", 3, {"RapidFuzz cdist": rapidfuzz_matrix}
        ),
        Workload("edit-long", "long_reads.parquet", EDIT, "alignment", 3, {"edlib": edlib_paths}),
    )
}
