"""Every flag, declared once. A command takes whole groups of them.

A flag that is not given is None, so that the library alone holds the defaults. The first sentence
of each help text must make sense alone, since `-h` shows no more.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, get_args

from gpualign import vocabulary as words
from gpualign.cli.groups import REQUIRED, Flags, given, option
from gpualign.cli.mistakes import warn_of_repeats

# These are the sections of --help, with the everyday flags first.
PANELS: list[str] = []


def _panel(panel: str) -> Callable[..., Any]:
    """Returns a function that declares a flag in this section. A switch has no metavar."""
    PANELS.append(panel)
    return partial(option, panel=panel)


_output, _clusters, _parts, _dots = map(_panel, ("Output", "Clusters", "Parts", "Dots"))
_scoring, _filters, _inputs, _machine = map(_panel, ("Alignment", "Filters", "Input", "Machine"))
_datasets, _models, _frames = map(_panel, ("Datasets", "Other models", "DNA against protein"))
_profiles = _panel("Profiles")

SKIP_INVALID = _inputs("", "List bad records and go on, instead of stopping at the first.")
GROUP_BY = _filters(
    "COLUMN", "Compare only sequences that have the same value in this column. Repeat it for more."
)
QUIET = _output("", "Print only warnings and errors, with no progress or summary.", "--quiet", "-q")
OVERWRITE = _output("", "Replace the output if it already exists.")
ALIGNED = _output("", "Add the two aligned sequences, with their gaps, as columns.")
QUERY_SITES = _filters("", "Drop a row if over half of its part of the query is in a better row.")
VALUE = _output("COLUMN", "Use this column for a matrix, abc or a picture, instead of identity.")


EVALUE_MODEL = _filters(
    "MODEL",
    "Use E-values adjusted for repeats and biased composition (the default), or plain ones. "
    "The adjusted ones of version 0.2 are called masked.",
)


class OutputFlags(Flags):
    output: str | None = _output(
        "PATH",
        "Write to this file instead of standard output. Its suffix, such as .parquet or .tsv, "
        "chooses the format. A folder that ends in / becomes a dataset that can be resumed.",
        *("--output", "-o"),
    )
    format: words.OutputFormat | None = _output(
        "NAME", f"Write this format, whatever the suffix: {', '.join(get_args(words.PairFormat))}."
    )
    value: str | None = VALUE
    columns: str | None = _output(
        "LIST", "Write these fields of blast6 by BLAST's names, such as 'std qlen slen stitle'."
    )
    overwrite: bool = OVERWRITE
    quiet: bool = QUIET


class ExtraFlags(Flags):
    aligned: bool = ALIGNED
    skip_invalid: bool = SKIP_INVALID
    positives: bool = _output("", "Add columns that count the letter pairs which score above 0.")
    plain_ids: bool = _output("", "Store ids as plain strings, without dictionary encoding.")


class AlignmentFlags(Flags):
    mode: words.Mode | None = _scoring(
        "MODE",
        "Align in global, local, semiglobal, infix or extend mode. The default is local for "
        "search, infix for cluster, and global elsewhere.",
    )
    preset: words.PresetName | None = _scoring(
        "NAME",
        "Score as blastp, blastn or emboss does, or count edits with edit. The default is blastp "
        "for protein and blastn otherwise.",
    )
    matrix: str | None = _scoring("NAME|FILE", "Score letters by this matrix, such as BLOSUM45.")
    match: float | None = _scoring("SCORE", "Give this score to a pair of equal letters.")
    mismatch: float | None = _scoring("SCORE", "Give this score, such as -3, to unequal letters.")
    gap_open: float | None = _scoring(
        "COST", "Charge this for the first letter of a gap. BLAST's 11/1 is 12/1 here."
    )
    gap_extend: float | None = _scoring("COST", "Charge this for each further letter of a gap.")
    gap: float | None = _scoring("COST", "Charge this for every letter of a gap, the first too.")
    free_ends: str | None = _scoring(
        "LIST", f"Let these ends overhang at no cost: any of {', '.join(get_args(words.FreeEnd))}."
    )
    band: int | None = _scoring("W", "Stay within W cells of the diagonal. This may miss the best.")


class LetterFlags(Flags):
    strand: words.Strand | None = _scoring("STRAND", "Align the query's plus strand, or try both.")
    alphabet: words.AlphabetName | None = _scoring(
        "NAME", "Read letters as dna, as protein or as any ASCII text. The default, auto, guesses."
    )
    identity: words.Identity | None = _scoring(
        "BASIS",
        "Divide the matches by the aligned columns (the default), the full length with overhangs, "
        "the shorter sequence, or the ungapped columns.",
    )
    ambiguity: words.Ambiguity | None = _scoring(
        "RULE",
        "Let IUPAC codes match the bases that they stand for in the query, as primers need, or in "
        "both. By default they are literal and match themselves. With never they match nothing.",
    )


class OtherModelFlags(Flags):
    gap_cost: str | None = _models(
        "SPEC", "Price gaps by two-piece:O1,E1,O2,E2 or log:D,E or sqrt:D,E or table:C1,C2,..."
    )
    adjacent_gaps: words.AdjacentGaps | None = _models(
        "RULE", "Treat touching insertions and deletions as separate, merged or forbidden."
    )
    max_gaps: int | None = _models("K", "Allow a global alignment at most K gaps, at no cost.")
    costs: str | None = _models("FILE", "Weigh edits by this matrix, which has - for a gap.")
    ties: words.Ties | None = _models(
        "RULE", "Among optimal paths, put gaps left or right, or take the highroad or the lowroad."
    )
    translate: bool = _frames("", "Align DNA with protein, whichever are the queries.")
    genetic_code: int | None = _frames("N", "Translate by NCBI's genetic code N, by default 1.")
    gap_start: float | None = _frames("COST", "Charge this to start a gap, by default 11.")
    gap_per_base: float | None = _frames("COST", "Charge this for a base in a gap, by default 1.")
    gap_per_residue: float | None = _frames("COST", "Charge this for each residue, by default 1.")
    frameshift: str | None = _frames(
        "COST",
        "Charge this for a change of frame, by default 15. With none, each of the six frames is "
        "aligned as a protein, which is much faster. Protein queries are always aligned so.",
    )


class ProfileFlags(Flags):
    iterations: int | None = _profiles(
        "N", "Search up to N times, each time with a profile of the last round's hits."
    )
    inclusion_evalue: float | None = _profiles(
        "E", "Put the hits up to this E-value into the next profile, by default 0.002."
    )
    profiles: bool = _profiles(
        "", "Take each query file as one alignment, and search with a profile of its first record."
    )


class EvalueFlags(Flags):
    evalue: bool = _output("", "Add the E-value and the bit score of each local alignment.")
    evalue_model: words.EvalueModel | None = EVALUE_MODEL


class ShowFlags(Flags):
    count: bool = _output("", "Count the optimal alignments.")
    all: bool = _output("", "Print every optimal alignment, and not just one.")
    suboptimal: int | None = _output("N", "Print the N best local alignments that do not overlap.")
    table: bool = _output("", "Print the dynamic programming tables, with the path marked.")


class ReportFlags(Flags):
    report: words.Report | None = _output(
        "WHAT", "Report each alignment, or just its score, which is faster."
    )


class PerPairFlags(Flags):
    per_pair: int | None = _output(
        "K", "Give up to K local alignments of each pair, such as its copies of a gene or domains."
    )


class FilterFlags(Flags):
    min_score: float | None = _filters("SCORE", "Keep only pairs with at least this score.")
    min_identity: float | None = _filters(
        "SHARE", "Keep only pairs with at least this identity, such as 0.9 for 90%."
    )
    min_coverage: float | None = _filters(
        "SHARE", "Keep only pairs that align at least this share of the query, such as 0.8."
    )
    coverage_of: words.CoverageOf | None = _filters(
        "WHICH", "Apply --min-coverage to the query, to the target, to both, or to the shorter."
    )
    max_distance: float | None = _filters(
        "EDITS", "Keep only pairs within this distance, under --preset edit or --costs."
    )
    max_evalue: float | None = _filters("E", "Keep only pairs with at most this E-value.")


class RankFlags(Flags):
    rank_by: words.RankBy | None = _filters(
        "VALUE", "Choose the best targets by score, or by identity."
    )
    keep_ties: bool = _filters("", "Also keep the targets that tie with the last one kept.")


class TopFlags(RankFlags):
    top: int | None = _filters("K", "Keep only each query's K best targets.")
    group_by: list[str] | None = GROUP_BY


class GenomeFlags(RankFlags):
    genome_column: list[str] | None = _inputs("NAME", "Tell the genomes apart by this column.")
    reciprocal: bool = _filters("", "Keep only the pairs that are each other's best hit.")


class SetFlags(Flags):
    sequence_column: list[str] | None = _inputs(
        "NAME",
        "Read sequences from this column, not 'sequence'. For split and purge, give a,b for two.",
    )
    id_column: list[str] | None = _inputs("NAME", "Read the ids from this column, not 'id'.")
    missing: str | None = _inputs("LIST", "Treat these cells as no sequence, such as NA,None.")

    def for_reading(self, has_rows: bool = False) -> dict[str, Any]:
        """Returns the keywords of `read`. Only a command with rows takes several sequences."""
        keywords = given(self)
        if self.sequence_column:
            names = list(dict.fromkeys(self.sequence_column))
            if len(names) > 1 and not has_rows:
                warn_of_repeats("--sequence-column", self.sequence_column)
            keywords["sequence_column"] = names if has_rows else self.sequence_column[-1]
        return keywords


class PairFlags(Flags):
    query_column: str | None = _inputs("NAME", "Read queries from this column, not 'query'.")
    target_column: str | None = _inputs("NAME", "Read targets from this column, not 'target'.")


class PairTableFlags(PairFlags):
    sequences: list[str] | None = _inputs("FILE", "Look up each query_id and target_id here.")


class KeptFlags(Flags):
    keep: list[str] | None = _inputs(
        "COLUMN",
        "Copy this column, such as a FASTA file's description, into the result. Repeat it for "
        "more. In pairs of two sets it becomes query_COLUMN and target_COLUMN.",
    )


class MachineFlags(Flags):
    backend: words.BackendName | None = _machine(
        "NAME", "Run on cuda, cpu or numpy. The default, auto, takes the fastest that works."
    )
    threads: int | None = _machine("N", "Use N threads, instead of every processor.")
    gpus: str | None = _machine("LIST", "Use only these GPUs, such as 0,1.")
    memory: str | None = _machine(
        "SIZE", "Hold at most this much memory, such as 8G, and take larger sets in slabs."
    )
    max_cells: float | None = _machine("N", "Refuse a pair of over N cells, by default 1e13.")
    screen: words.Screening | None = _machine(
        "WHEN", "Turn on or off the skipping of pairs that cannot pass. By default it is auto."
    )


class RunFlags(Flags):
    dry_run: bool = _datasets(
        "", "Print the plan and the expected size, time and memory, and stop."
    )
    summary: str | None = _output("FILE", "Also write the summary of the run here, as JSON.")


class DatasetFlags(RunFlags):
    part_size: int | None = _datasets("N", "Put at most N pairs in each part of a dataset.")
    shard: str | None = _datasets(
        "I/N", "Do only share I of N, counted from 0. In an array job, give auto or auto/N."
    )
    scheduler: str | None = _datasets("ADDRESS", "Run the parts on this Dask cluster, or 'local'.")


class PictureFlags(Flags):
    output: str = option(
        "FILE", "Write the picture to this .png, .svg or .pdf.", "--output", "-o", default=REQUIRED
    )
    overwrite: bool = OVERWRITE


class DotFlags(Flags):
    word: int | None = _dots("K", "Draw a dot where K letters in a row are shared.")
    window: int | None = _dots("W", "Draw a dot where a window of W letters has enough matches.")
    matches: int | None = _dots("S", "Ask for S matches in a window, instead of three quarters.")
    path: bool = _dots("", "Draw the optimal alignment on top of the dots.")


class OnePairFlags(Flags):
    model: AlignmentFlags
    letters: LetterFlags
    sets: SetFlags
    machine: MachineFlags
    other: OtherModelFlags


class JobFlags(Flags):
    """The flags that every batch command takes."""

    output: OutputFlags
    extras: ExtraFlags
    sets: SetFlags
    kept: KeptFlags
    dataset: DatasetFlags
    machine: MachineFlags

    def for_reading(self) -> dict[str, Any]:
        return self.sets.for_reading() | given(self.kept)


class ScoringFlags(Flags):
    """The further flags of every batch command but `find`."""

    evalue: EvalueFlags
    model: AlignmentFlags
    letters: LetterFlags
    report: ReportFlags
    filters: FilterFlags
    other: OtherModelFlags

    @property
    def for_aligner(self) -> tuple[Flags, ...]:
        return self.model, self.letters, self.evalue, self.other

    @property
    def for_job(self) -> tuple[Flags, ...]:
        return self.report, self.filters


class ClusterFlags(Flags):
    method: words.Method | None = _clusters(
        "NAME", "Make greedy clusters around representatives, or connected components."
    )
    order: words.Order | None = _clusters(
        "ORDER", "Choose representatives by length (the default), abundance or input order."
    )
    abundance_column: list[str] | None = _clusters(
        "NAME", "Read abundances from this column, not the ids' ;size=N. Repeat it to sum more."
    )


class TableFlags(Flags):
    output: str | None = _output(
        "FILE", "Write the table to this file instead of standard output.", "--output", "-o"
    )
    overwrite: bool = OVERWRITE
    quiet: bool = QUIET


class ClusterOutputFlags(TableFlags):
    representatives: str | None = _output("FILE", "Also write the representatives to this file.")
    format: words.OutputFormat | None = _output(
        "NAME", "Write this format, whatever the suffix: parquet, tsv, csv, clstr, uc, mmseqs."
    )


class SplitFlags(Flags):
    fractions: str | None = _parts(
        "LIST", "Name the parts and their shares, by default train=0.8,valid=0.1,test=0.1."
    )
    folds: int | None = _parts("N", "Make N equal parts, named from 0.")
    label_column: list[str] | None = _parts(
        "NAME", "Give each class of this column the same fractions."
    )
    together: list[str] | None = _parts("COLUMN", "Keep the rows that agree here in one part.")
    tolerance: float | None = _parts("SHARE", "Let a part miss its share by this, by default 0.02.")
    no_drop: bool = _parts("", "Keep every sequence, even if the parts then miss their shares.")
    seed: int | None = _parts("N", "Draw the split with this seed, by default 0.")


class SplitOutputFlags(TableFlags):
    parts: str | None = _output("FOLDER", "Also write each part's sequences into this folder.")
    format: words.OutputFormat | None = _output(
        "NAME", "Write this format, whatever the suffix: parquet, tsv, csv."
    )


class LinkingFlags(FilterFlags):
    group_by: list[str] | None = GROUP_BY
    skip_invalid: bool = SKIP_INVALID
    evalue_model: words.EvalueModel | None = EVALUE_MODEL


class PurgeOutputFlags(Flags):
    output: str | None = _output(
        "PATH",
        "Write the records to this Parquet, Arrow, TSV, CSV, FASTA or FASTQ file, or to a FOLDER/.",
        *("--output", "-o"),
    )
    removed: str | None = _output("FILE", "Also list the records left out here.")
    format: words.OutputFormat | None = _output(
        "NAME", "Write this format, whatever the suffix: parquet, arrow, tsv, csv, fasta."
    )
    overwrite: bool = OVERWRITE
    quiet: bool = QUIET


class LinkFlags(LinkingFlags):
    links: str | None = _inputs("RESULT", "Take the links from this stored all-vs-all of the set.")
