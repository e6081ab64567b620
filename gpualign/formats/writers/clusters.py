"""Clusters as CD-HIT, VSEARCH and MMseqs2 write them.

Each takes the table of clusters in the order of clustering, and some also the columns of each
sequence's alignment with its representative.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpualign.formats.writers.lines import LineWriter, fixed, joined, line, text, words
from gpualign.results.rows import Rows
from gpualign.results.traces import expand_cigars

# In a .uc file the query is the reference of the CIGAR, so insertions and deletions trade names.
_UC_OPERATIONS = np.frombuffer(bytes.maketrans(b"=XID", b"MMDI"), np.uint8)


class ClusterWriter(LineWriter):
    holds = ("clusters",)

    @staticmethod
    def arranged(table: pa.Table) -> pa.Table:
        """Puts each cluster's rows together, its representative first, numbered from 0."""
        table = table.sort_by("cluster")
        clusters = table["cluster"].to_numpy()
        numbers = np.arange(len(table)) - np.searchsorted(clusters, clusters)
        return table.append_column("number", [numbers])


class MmseqsWriter(ClusterWriter):
    def lines(self, rows: Rows) -> pa.LargeStringArray:
        return line(words(rows["representative_id"]), words(rows["id"]))


class ClstrWriter(ClusterWriter):
    needs_sequences = True

    def lines(self, rows: Rows) -> pa.LargeStringArray:
        is_first, is_dna = rows.numbers("number") == 0, self.info.settings["alphabet"] == "dna"
        strand = joined(text(rows["strand"]), "/") if is_dna else ""
        percent = joined("at ", strand, fixed(rows.numbers("identity") * 100, 2), "%")
        return joined(
            pc.if_else(is_first, joined(">Cluster ", text(rows["cluster"]), "\n"), ""),
            joined(text(rows["number"]), "\t", text(rows["length"]), "nt" if is_dna else "aa"),
            joined(", >", words(rows["id"]), "... ", pc.if_else(is_first, "*", percent), "\n"),
        )


class UcWriter(ClusterWriter):
    """Writes S for a representative and H for a member, and then C for each cluster.

    A cluster's size there is the sum of its abundances, if the order is by those.
    """

    needs_sequences = True

    @staticmethod
    def arranged(table: pa.Table) -> pa.Table:
        is_first = pc.equal(table["index"], table["representative_index"])
        totals = table.filter(is_first)
        members = table.append_column("kind", pc.if_else(is_first, "S", "H"))
        totals = totals.append_column("kind", pa.repeat("C", len(totals)))
        return pa.concat_tables([members, totals])

    def lines(self, rows: Rows) -> pa.LargeStringArray:
        kinds = text(rows["kind"])
        ids = words(rows["id"])
        size = text(pc.if_else(pc.equal(kinds, "C"), rows["total"], rows["length"]))
        percent = fixed(rows.numbers("identity") * 100, 1)
        representatives = words(rows["representative_id"])
        hit = line(percent, text(rows["strand"]), "0", "0", _compact(rows), ids, representatives)
        rest = pc.if_else(pc.equal(kinds, "H"), hit, line(*"*****", ids, "*"))
        return joined(kinds, text(rows["cluster"]), size, rest, between="\t")


def _compact(rows: Rows) -> pa.LargeStringArray:
    """Returns the CIGARs over both whole sequences, with no count of 1, or `=` for equal ones."""
    starts = rows.numbers("query_start"), rows.numbers("target_start")
    ends = (
        rows.numbers("length") - rows.numbers("query_end"),
        rows.numbers("target_length") - rows.numbers("target_end"),
    )
    before, after = np.where(rows.minus, [ends[0], starts[0]], [starts[0], ends[0]])
    # Each begins with a run of its own, which marks it and is then dropped.
    lead = joined(text(before), "I", text(starts[1]), "D")
    whole = joined("1|", lead, text(rows["cigar"]), text(after), "I", text(ends[1]), "D")
    operations = _UC_OPERATIONS[expand_cigars(whole)]
    firsts = np.flatnonzero(np.diff(operations, prepend=0).astype(bool) | (operations == ord("|")))
    sizes = np.diff(firsts, append=len(operations))
    letters = operations[firsts]
    runs = joined(text(pa.array(sizes, mask=sizes == 1)), text(pa.array(letters.view("S1"))))
    offsets = np.append(np.flatnonzero(letters == ord("|")), len(runs))
    cigars = pc.binary_join(pa.LargeListArray.from_arrays(offsets, runs), pa.scalar("", runs.type))
    is_equal = pc.match_substring_regex(whole, r"^1\|0I0D(\d+=)?0I0D$")
    return pc.if_else(is_equal, "=", pc.utf8_slice_codeunits(cigars, 1))
