"""What a six-frame job means: six jobs on proteins that Biopython has translated."""

import re
from collections import defaultdict

from Bio.Data.CodonTable import standard_dna_table
from Bio.Seq import translate

from gpualign import Aligner

from support.oracles import reverse_complement

CODONS = {residue: codon for codon, residue in standard_dna_table.forward_table.items()}
OF_FRAMES = {"translate", "frameshift", "genetic_code", "strand"}
_SAME = "query_index", "target_index", "score", "matches", "mismatches", "gaps", "gap_opens"
_SAME += "length", "positives", "query_aligned", "target_aligned"


def gene_of(protein):
    return "".join(map(CODONS.get, protein))


def frames_of(dna, options):
    """Returns the three translations of the plus strand, and then any of the minus strand."""
    strands = [dna, reverse_complement(dna)][: 1 + (options.get("strand") != "plus")]
    frames = (each[k:] for each in strands for k in range(3))
    return [
        translate(each[: len(each) // 3 * 3], options.get("genetic_code", 1)) for each in frames
    ]


def by_protein_jobs(options, dna_side, queries, targets, method="search", **wanted):
    """Returns the rows that a job with no filter should have. None stands for an invalid record."""
    aligner = Aligner(**{k: v for k, v in options.items() if k not in OF_FRAMES})
    sides, by_pair = {"query": queries, "target": targets}, defaultdict(list)
    frames = [None if each is None else frames_of(each, options) for each in sides[dna_side]]
    for frame in range(len(frames_of("", options))):
        inputs = (sides | {dna_side: [each and each[frame] for each in frames]}).values()
        for row in getattr(aligner, method)(*inputs, skip_invalid=True, **wanted).to_pylist():
            size = len(sides[dna_side][row[f"{dna_side}_index"]] or "")
            pair = row["query_index"], row["target_index"]
            by_pair[pair].append(_in_bases(row, dna_side, frame, size))
    found = []
    for _, rows in sorted(by_pair.items()):
        best, *others = sorted(rows, key=lambda row: (row["score"] is None, -(row["score"] or 0)))
        found += [best, *(e for e in others[: wanted.get("per_pair", 1) - 1] if e["score"] > 0)]
    return found


def assert_as_protein_jobs(table, *job, **wanted):
    for found, expected in zip(table.to_pylist(), by_protein_jobs(*job, **wanted), strict=True):
        assert {name: found[name] for name in expected} == expected


def _in_bases(row, dna_side, frame, size):
    found = {name: row[name] for name in _SAME if name in row}
    if row["score"] is None:
        return found
    found |= {name: row[name] for name in row if name.endswith(("_start", "_end"))}
    names = f"{dna_side}_start", f"{dna_side}_end"
    start, end = (3 * row[name] + frame % 3 for name in names)
    found |= zip(names, (start, end) if frame < 3 else (size - end, size - start), strict=True)
    gap = "I" if dna_side == "query" else "D"
    cigar = re.sub(rf"\d+(?={gap})", lambda digits: str(3 * int(digits[0])), row["cigar"])
    return found | {"strand": "+-"[frame >= 3], "cigar": cigar}
