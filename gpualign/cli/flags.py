"""Every flag, declared once. A command takes whole groups of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, get_args

import typer

from gpualign import vocabulary


def panel_of(panel: str) -> Callable[..., Any]:
    def option(metavar: str | None, text: str, *names: str) -> Any:
        return typer.Option(
            *names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False
        )

    return option


_output, _scoring, _filter = panel_of("Output"), panel_of("Alignment"), panel_of("Filters")
_other, _frames = panel_of("Other models"), panel_of("DNA against protein")
_table, _machine = panel_of("Input"), panel_of("Machine")
_dataset, _dots = panel_of("Datasets"), panel_of("Dots")
# The order of --help, with the everyday flags first.
PANELS = [
    "Output",
    "Clusters",
    "Parts",
    "Dots",
    "Alignment",
    "Filters",
    "Input",
    "Machine",
    "Datasets",
]

SkipInvalid = Annotated[bool, _table(None, "List bad records, go on.", "--skip-invalid")]
GroupBy = Annotated[str | None, _filter("COLUMN", "Only pairs that agree in this column.")]
Quiet = Annotated[bool, _output(None, "Only warnings and errors.", "--quiet", "-q")]
Overwrite = Annotated[bool, _output(None, "Replace an existing output.", "--overwrite")]
Aligned = Annotated[bool, _output(None, "Add the two gapped strings as columns.", "--aligned")]
Value = Annotated[
    str | None, _output("COLUMN", "For a matrix, abc or a heatmap. Default: identity.")
]


@dataclass(frozen=True)
class OutputFlags:
    output: Annotated[
        str | None,
        _output(
            "PATH",
            "A file such as x.parquet, or x/ for a dataset. Default: TSV on standard output.",
            "--output",
            "-o",
        ),
    ] = None
    format: Annotated[
        vocabulary.OutputFormat | None,
        _output(
            "NAME",
            f"Where the suffix does not tell: {', '.join(get_args(vocabulary.PairFormat))}.",
        ),
    ] = None
    value: Value = None
    overwrite: Overwrite = False
    quiet: Quiet = False


@dataclass(frozen=True)
class ExtraFlags:
    aligned: Aligned = False
    skip_invalid: SkipInvalid = False
    positives: Annotated[
        bool, _output(None, "Add the columns positives and similarity.", "--positives")
    ] = False
    plain_ids: Annotated[
        bool, _output(None, "Ids as strings, not dictionary-encoded.", "--plain-ids")
    ] = False


@dataclass(frozen=True)
class AlignmentFlags:
    mode: Annotated[
        vocabulary.Mode | None,
        _scoring(None, "Default: local for search, infix for cluster, else global."),
    ] = None
    preset: Annotated[
        vocabulary.PresetName | None, _scoring(None, "Default: blastp for protein, else blastn.")
    ] = None
    matrix: Annotated[
        str | None, _scoring("NAME|FILE", "Such as BLOSUM45, or a file in NCBI's format.")
    ] = None
    match: Annotated[float | None, _scoring("SCORE", "For equal letters.")] = None
    mismatch: Annotated[
        float | None, _scoring("SCORE", "For unequal letters; usually negative.")
    ] = None
    gap_open: Annotated[
        float | None, _scoring("COST", "Of a gap's first letter. BLAST's 11/1 is 12/1 here.")
    ] = None
    gap_extend: Annotated[float | None, _scoring("COST", "Of each further letter of a gap.")] = None
    gap: Annotated[float | None, _scoring("COST", "Of each letter of a gap: linear.")] = None
    free_ends: Annotated[
        str | None,
        _scoring("LIST", "Free overhangs: query-start, query-end, target-start, target-end."),
    ] = None
    band: Annotated[
        int | None, _scoring("W", "Only cells within W of the diagonal. May miss the optimum.")
    ] = None


@dataclass(frozen=True)
class LetterFlags:
    strand: Annotated[
        vocabulary.Strand | None, _scoring(None, "both also tries the query's reverse complement.")
    ] = None
    alphabet: Annotated[
        vocabulary.AlphabetName | None, _scoring(None, "text takes any ASCII, case included.")
    ] = None
    identity: Annotated[
        vocabulary.Identity | None,
        _scoring(None, "What identity divides by. Default: aligned columns."),
    ] = None
    ambiguity: Annotated[
        vocabulary.Ambiguity | None,
        _scoring(None, "Whose IUPAC codes match their bases. Primers need query."),
    ] = None


@dataclass(frozen=True)
class OtherModelFlags:
    gap_cost: Annotated[
        str | None,
        _other("SPEC", "two-piece:O1,E1,O2,E2 or log:D,E or sqrt:D,E or table:C1,C2,..."),
    ] = None
    adjacent_gaps: Annotated[
        vocabulary.AdjacentGaps | None, _other(None, "What an I run that touches a D run is.")
    ] = None
    max_gaps: Annotated[
        int | None, _other("K", "The best global alignment with at most K free gaps.")
    ] = None
    costs: Annotated[
        str | None,
        _other("FILE", "Weighted edit distance: a matrix of costs with a - row and column."),
    ] = None
    ties: Annotated[
        vocabulary.Ties | None, _other(None, "Which optimal path to give. Default: left.")
    ] = None
    translate: Annotated[
        bool, _frames(None, "DNA queries against protein targets, with frameshifts.", "--translate")
    ] = False
    genetic_code: Annotated[int | None, _frames("N", "NCBI's number. Default: 1.")] = None
    gap_start: Annotated[float | None, _frames("COST", "Of any gap. Default: 11.")] = None
    gap_per_base: Annotated[float | None, _frames("COST", "Default: 1.")] = None
    gap_per_residue: Annotated[float | None, _frames("COST", "Default: 1.")] = None
    frameshift: Annotated[
        float | None, _frames("COST", "Of a gap that changes the frame. Default: 15.")
    ] = None


@dataclass(frozen=True)
class EvalueFlags:
    evalue: Annotated[
        bool, _output(None, "Add E-values and bit scores, in local mode.", "--evalue")
    ] = False


@dataclass(frozen=True)
class ShowFlags:
    count: Annotated[bool, _output(None, "Count the optimal paths.", "--count")] = False
    all: Annotated[bool, _output(None, "Print every optimal path.", "--all")] = False
    suboptimal: Annotated[
        int | None, _output("N", "Print the N best local alignments that share no pair.")
    ] = None
    table: Annotated[
        bool, _output(None, "Print the filled tables, with the path marked.", "--table")
    ] = False


@dataclass(frozen=True)
class ReportFlags:
    report: Annotated[
        vocabulary.Report | None, _output(None, "Default: alignment. Scores alone are faster.")
    ] = None


@dataclass(frozen=True)
class FilterFlags:
    min_score: Annotated[float | None, _filter("SCORE", "The least to keep.")] = None
    min_identity: Annotated[float | None, _filter("SHARE", "From 0 to 1.")] = None
    min_coverage: Annotated[float | None, _filter("SHARE", "From 0 to 1.")] = None
    coverage_of: Annotated[
        vocabulary.CoverageOf | None, _filter(None, "For --min-coverage. Default: query.")
    ] = None
    max_distance: Annotated[float | None, _filter("EDITS", "With --preset edit or --costs.")] = None
    max_evalue: Annotated[float | None, _filter("E", "Implies --evalue.")] = None


@dataclass(frozen=True)
class TopFlags:
    top: Annotated[int | None, _filter("K", "Keep each query's K best rows.")] = None
    rank_by: Annotated[vocabulary.RankBy | None, _filter(None, "For --top. Default: score.")] = None
    keep_ties: Annotated[
        bool, _filter(None, "Also the rows that tie with the last of --top.", "--keep-ties")
    ] = False
    group_by: GroupBy = None


@dataclass(frozen=True)
class SetFlags:
    sequence_column: Annotated[str | None, _table("NAME", "Of a set. Default: sequence.")] = None
    id_column: Annotated[str | None, _table("NAME", "Of a set. Default: id.")] = None
    missing: Annotated[
        str | None, _table("LIST", "Cells that stand for no sequence, such as NA,None.")
    ] = None


@dataclass(frozen=True)
class PairFlags:
    query_column: Annotated[str | None, _table("NAME", "Of pairs. Default: query.")] = None
    target_column: Annotated[str | None, _table("NAME", "Of pairs. Default: target.")] = None


@dataclass(frozen=True)
class _MoreOfPairs:
    sequences: Annotated[
        str | None, _table("FILE", "The set that a table's query_id and target_id name.")
    ] = None
    keep: Annotated[
        list[str] | None, _table("NAME", "Carry this column into the result. May be repeated.")
    ] = None


@dataclass(frozen=True)
class PairTableFlags:
    columns: PairFlags
    more: _MoreOfPairs


@dataclass(frozen=True)
class MachineFlags:
    backend: Annotated[
        vocabulary.BackendName | None, _machine(None, "auto takes the fastest that works.")
    ] = None
    threads: Annotated[int | None, _machine("N", "Default: every processor allowed.")] = None
    gpus: Annotated[str | None, _machine("LIST", "Such as 0,1. Default: all visible.")] = None
    memory: Annotated[
        str | None, _machine("SIZE", "For tracebacks, such as 8G. Default: a safe share.")
    ] = None
    max_cells: Annotated[
        float | None, _machine("N", "Refuse a pair with more cells. Default: 1e13.")
    ] = None
    screen: Annotated[
        vocabulary.Screening | None,
        _machine(None, "Skip pairs that cannot pass. Default: where that pays."),
    ] = None


@dataclass(frozen=True)
class DatasetFlags:
    dry_run: Annotated[
        bool, _dataset(None, "Print the plan, and the expected size and time.", "--dry-run")
    ] = False
    part_size: Annotated[int | None, _dataset("N", "The most pairs in a part.")] = None
    shard: Annotated[
        str | None, _dataset("I/N", "Do share I of N, from 0. Or auto, or auto/N, in an array job.")
    ] = None
    scheduler: Annotated[
        str | None, _dataset("ADDRESS", "Run the parts on this Dask cluster; or local.")
    ] = None


@dataclass(frozen=True)
class PictureFlags:
    output: Annotated[str, _output("FILE", "A .png, .svg or .pdf file.", "--output", "-o")]
    overwrite: Overwrite = False


@dataclass(frozen=True)
class DotFlags:
    word: Annotated[
        int | None, _dots("K", "Where K letters are shared. Default: just too many for chance.")
    ] = None
    window: Annotated[int | None, _dots("W", "Or where W letters have enough matches.")] = None
    matches: Annotated[int | None, _dots("S", "In a window. Default: three quarters.")] = None
    path: Annotated[bool, _dots(None, "Draw the optimal path on top.", "--path")] = False


@dataclass(frozen=True)
class OnePairFlags:
    model: AlignmentFlags
    letters: LetterFlags
    sets: SetFlags
    machine: MachineFlags
    other: OtherModelFlags


@dataclass(frozen=True)
class JobFlags:
    """What every batch command takes."""

    output: OutputFlags
    extras: ExtraFlags
    sets: SetFlags
    dataset: DatasetFlags
    machine: MachineFlags


@dataclass(frozen=True)
class ScoringFlags:
    """What every batch command but `find` takes besides."""

    evalue: EvalueFlags
    model: AlignmentFlags
    letters: LetterFlags
    report: ReportFlags
    filters: FilterFlags
    other: OtherModelFlags

    @property
    def groups(self) -> tuple[object, ...]:
        """Those that an Aligner takes."""
        return self.model, self.letters, self.evalue, self.other

    @property
    def wanted(self) -> tuple[object, ...]:
        return self.report, self.filters
