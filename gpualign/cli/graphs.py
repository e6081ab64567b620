"""The flags of `cluster` and `split`, and their way to the library."""

import sys
from dataclasses import dataclass
from typing import Annotated, Any

import gpualign
from gpualign import vocabulary
from gpualign.cli import flags
from gpualign.cli.groups import given
from gpualign.cli.jobs import aligner_of
from gpualign.cli.progress import shown_progress

_output, _input = flags.panel_of("Output"), flags.panel_of("Input")
_clusters, _parts = flags.panel_of("Clusters"), flags.panel_of("Parts")


@dataclass(frozen=True)
class ClusterFlags:
    method: Annotated[
        vocabulary.Method | None, _clusters(None, "components is single linkage. Default: greedy.")
    ] = None
    order: Annotated[
        vocabulary.Order | None, _clusters(None, "Who leads. Default: length, the longest first.")
    ] = None
    abundance_column: Annotated[
        str | None, _clusters("NAME", "Default: the ;size=N of the ids.")
    ] = None
    representatives: Annotated[
        str | None, _output("FILE", "Also write these records, as FASTA.")
    ] = None
    format: Annotated[
        vocabulary.OutputFormat | None,
        _output("NAME", "Where the suffix does not tell: parquet, tsv, csv, clstr, uc, mmseqs."),
    ] = None


@dataclass(frozen=True)
class SplitFlags:
    fractions: Annotated[str | None, _parts("LIST", "Default: train=0.8,valid=0.1,test=0.1.")] = (
        None
    )
    folds: Annotated[int | None, _parts("N", "Equal parts, named from 0.")] = None
    label_column: Annotated[str | None, _parts("NAME", "Give each class the same fractions.")] = (
        None
    )
    tolerance: Annotated[float | None, _parts("SHARE", "Of each fraction. Default: 0.02.")] = None
    no_drop: Annotated[
        bool, _parts(None, "Keep every sequence, whatever the sizes.", "--no-drop")
    ] = False
    seed: Annotated[int | None, _parts("N", "Another gives another split. Default: 0.")] = None
    parts: Annotated[str | None, _output("FOLDER", "Also write each part's records.")] = None
    format: Annotated[
        vocabulary.OutputFormat | None,
        _output("NAME", "Where the suffix does not tell: parquet, tsv, csv."),
    ] = None


@dataclass(frozen=True)
class _Keywords:
    output: Annotated[
        str,
        _output("FILE", "Such as x.parquet. Default: TSV on standard output.", "--output", "-o"),
    ] = "-"
    overwrite: flags.Overwrite = False
    links: Annotated[
        str | None, _input("RESULT", "A stored all-vs-all of the set, in place of aligning.")
    ] = None
    group_by: flags.GroupBy = None
    skip_invalid: flags.SkipInvalid = False


@dataclass(frozen=True)
class GraphFlags:
    """What both take."""

    keywords: _Keywords
    filters: flags.FilterFlags
    pair: flags.OnePairFlags
    quiet: flags.Quiet = False


def run_on_links(
    method: str, sequences: list[str], own: Any, shared: GraphFlags, mode: vocabulary.Mode
) -> None:
    pair, keywords = shared.pair, given(own, shared.keywords, shared.filters)
    aligner = aligner_of(
        pair.machine,
        pair.model,
        pair.letters,
        pair.other,
        default_mode="global" if "links" in keywords else mode,
    )
    with shown_progress(
        shared.quiet or (keywords["output"] == "-" and sys.stdout.isatty()), "sequence"
    ) as progress:
        table = getattr(aligner, method)(
            gpualign.read(sequences, **given(pair.sets)), progress=progress, **keywords
        )
    if not shared.quiet:
        print(table.schema.metadata[b"summary"].decode(), file=sys.stderr)
