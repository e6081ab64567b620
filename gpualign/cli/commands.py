"""The commands. The library is imported on first use, so that `--help` is quick."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import gpualign
from gpualign.cli import flags
from gpualign.cli.exits import say
from gpualign.cli.groups import REQUIRED, Command, given, option
from gpualign.cli.jobs import aligner_for, aligner_of, run
from gpualign.errors import counted
from gpualign.escapes import without_credentials
from gpualign.vocabulary import EvalueModel, PathStyle

COMMANDS: dict[str, Command] = {}
PLOTS: dict[str, Command] = {}  # These come after the word `plot`.

_SET = "Read the {} from this FASTA or FASTQ file, or table with a column 'sequence'."
_SETS = "Read the {} from these FASTA or FASTQ files, tables or folders, as one set."
_Sets = Annotated[list[str], _SETS.format("sequences")]
_Query = Annotated[str, "Give the query as letters, or as a file."]
_Target = Annotated[str | None, "Give the target too, unless it is the file's second record."]
_Results = Annotated[str, "Read this Parquet result, or complete dataset."]


def _listed_in(commands: dict[str, Command]) -> Callable[[Command], Command]:
    return lambda command: commands.setdefault(command.__name__.replace("_", "-"), command)


_command, _plot = _listed_in(COMMANDS), _listed_in(PLOTS)


@_command
def pairs(
    queries: Annotated[str, "Read pairs from this table's query and target, or else queries."],
    targets: Annotated[
        str | None,
        "Read the targets from this second file: one for each query, or one for all.",
    ] = None,
    *,
    job: flags.JobFlags,
    scoring: flags.ScoringFlags,
    further: flags.PerPairFlags,
    table: flags.PairTableFlags,
) -> None:
    """Align a table's pairs row by row, or record i of one file with record i of another."""
    columns = job.for_reading() | given(table)
    if table.sequences:  # The flags for a set are then about these files.
        of_set = {name: columns.pop(name, None) for name in ("sequence_column", "id_column")}
        columns["sequences"] = gpualign.read(table.sequences, missing=job.sets.missing, **of_set)
    inputs = [gpualign.read(each, **columns) for each in (queries, targets) if each is not None]
    aligner = aligner_of(job.machine, *scoring.for_aligner)
    wanted = given(job.extras, *scoring.for_job, further)
    run(gpualign.Job.pairs(aligner, *inputs, **wanted), job.output, job.dataset)


@_command
def all_vs_all(
    sequences: _Sets,
    include_self: bool = option("", "Also align each sequence with itself."),
    both_orders: bool = option("", "Make each sequence a query against all the others."),
    add: list[str] | None = option(
        "FILE", "Align only the pairs that this set adds. Repeat it for more."
    ),
    *,
    job: flags.JobFlags,
    scoring: flags.ScoringFlags,
    further: flags.PerPairFlags,
    top: flags.TopFlags,
) -> None:
    """Align each pair of a set once."""
    aligner = aligner_of(job.machine, *scoring.for_aligner)
    wanted = given(job.extras, *scoring.for_job, further, top)
    inputs = gpualign.read(sequences, **job.for_reading())
    new = None if add is None else gpualign.read(add, **job.for_reading())
    wanted |= {"include_self": include_self, "both_orders": both_orders}
    run(gpualign.Job.all_vs_all(aligner, inputs, add=new, **wanted), job.output, job.dataset)


@_command
def search(
    queries: Annotated[str, _SET.format("queries")],
    targets: Annotated[list[str], _SETS.format("targets")],
    no_self: bool = option("", "Leave out the pairs whose two ids are equal."),
    sites: bool = flags.QUERY_SITES,
    *,
    job: flags.JobFlags,
    rounds: flags.ProfileFlags,
    scoring: flags.ScoringFlags,
    further: flags.PerPairFlags,
    top: flags.TopFlags,
) -> None:
    """Align every query with every target."""
    aligner = aligner_of(job.machine, *scoring.for_aligner, default_mode="local")
    wanted = given(job.extras, *scoring.for_job, further, top, rounds)
    sides = (queries, wanted.pop("profiles", False)), (targets, False)
    inputs = (gpualign.read(each, profiles=kind, **job.for_reading()) for each, kind in sides)
    wanted |= {"no_self": no_self, "sites": sites}
    run(gpualign.Job.search(aligner, *inputs, **wanted), job.output, job.dataset)


@_command
def best_hits(
    genomes: Annotated[list[str], "Read a genome from each of these files, or of a folder's."],
    aai: str | None = option("FILE", "Also write each two genomes' average identity here."),
    *,
    job: flags.JobFlags,
    scoring: flags.ScoringFlags,
    own: flags.GenomeFlags,
) -> None:
    """Find each sequence's best hit in each other genome, by default up to an E-value of 0.001."""
    aligner = aligner_of(job.machine, *scoring.for_aligner, default_mode="local")
    wanted = {"max_evalue": 0.001} if aligner.mode == "local" else {}
    keywords: dict[str, Any] = wanted | given(job.extras, *scoring.for_job, own)
    inputs = gpualign.read(genomes, **job.for_reading())
    run(gpualign.Job.best_hits(aligner, inputs, **keywords), job.output, job.dataset, aai=aai)


@_command
def cluster(
    sequences: _Sets,
    add: list[str] | None = option(
        "FILE", "Add these sequences to the --clusters. Repeat it for more."
    ),
    clusters: str | None = option("RESULT", "Grow this earlier table of the set."),
    *,
    own: flags.ClusterFlags,
    kept: flags.KeptFlags,
    output: flags.ClusterOutputFlags,
    linking: flags.LinkFlags,
    planning: flags.RunFlags,
    pair: flags.OnePairFlags,
) -> None:
    """Cluster a set, with every member linked to its representative."""
    aligner = aligner_for(pair, "global" if linking.links else "infix")
    inputs = gpualign.read(sequences, **(columns := pair.sets.for_reading() | given(kept)))
    new = None if add is None else gpualign.read(add, **columns)
    job = gpualign.Job.cluster(aligner, inputs, add=new, clusters=clusters, **given(own, linking))
    run(job, output, planning, "sequence")


@_command
def split(
    sequences: _Sets,
    *,
    own: flags.SplitFlags,
    kept: flags.KeptFlags,
    output: flags.SplitOutputFlags,
    linking: flags.LinkFlags,
    planning: flags.RunFlags,
    pair: flags.OnePairFlags,
) -> None:
    """Split a set into parts or folds, with no similar pair across them."""
    inputs = gpualign.read(sequences, **pair.sets.for_reading(has_rows=True), **given(kept))
    job = gpualign.Job.split(aligner_for(pair), inputs, **given(own, linking))
    run(job, output, planning, "sequence")


@_command
def purge(
    sequences: _Sets,
    against: list[str] = option(
        "FILE", "Leave out what is linked to this test set. Repeat it for more.", default=REQUIRED
    ),
    *,
    output: flags.PurgeOutputFlags,
    linking: flags.LinkingFlags,
    dataset: flags.DatasetFlags,
    pair: flags.OnePairFlags,
) -> None:
    """Write the records of a set that are similar to nothing in a test set."""
    columns = pair.sets.for_reading(has_rows=True)
    inputs = (gpualign.read(each, **columns) for each in (sequences, against))
    run(gpualign.Job.purge(aligner_for(pair), *inputs, **given(linking)), output, dataset)


@_command
def show(
    query: _Query,
    target: _Target = None,
    *,
    view: flags.ShowFlags,
    evalue: flags.EvalueFlags,
    pair: flags.OnePairFlags,
) -> None:
    """Print one alignment for a person to read."""
    from gpualign.cli.show import read_pair, show_pair

    implied = given(evalue) | ({} if view.suboptimal is None else {"mode": "local"})
    show_pair(read_pair(query, target, pair, implied), view)


@_command
def find(
    patterns: Annotated[str, _SET.format("patterns")],
    texts: Annotated[list[str], _SETS.format("texts")],
    max_distance: int = option("EDITS", "Allow an occurrence this many edits.", default=REQUIRED),
    sites: bool = option("", "Keep only the best of the occurrences that overlap."),
    *,
    job: flags.JobFlags,
    letters: flags.LetterFlags,
) -> None:
    """List every place in each text where a whole pattern ends within some edits."""
    inputs = (gpualign.read(each, **job.for_reading()) for each in (patterns, texts))
    wanted: dict[str, Any] = given(job.extras) | {"max_distance": max_distance, "sites": sites}
    aligner = aligner_of(job.machine, letters)
    run(gpualign.Job.find(aligner, *inputs, **wanted), job.output, job.dataset)


@_command
def score(
    query_row: Annotated[str, "Give the query's letters, with - for gaps."],
    target_row: Annotated[str, "Give the target's row, of the same length."],
    model: flags.AlignmentFlags,
    letters: flags.LetterFlags,
    other: flags.OtherModelFlags,
) -> None:
    """Print the score of a given alignment."""
    print(gpualign.Aligner(**given(model, letters, other)).score_alignment(query_row, target_row))


@_command
def convert(
    results: Annotated[list[str], "Read this Parquet result or dataset, or these sequences."],
    sequences: list[str] | None = option(
        "FILE", "Read the aligned letters from here. Repeat it for two files."
    ),
    aligned: bool = flags.ALIGNED,
    evalue_model: EvalueModel | None = flags.EVALUE_MODEL,
    sites: bool = flags.QUERY_SITES,
    profiles: bool = option("", "Read the first --sequences as search --profiles did."),
    *,
    kept: flags.KeptFlags,
    output: flags.OutputFlags,
    sets: flags.SetFlags,
    table: flags.PairFlags,
) -> None:
    """Write a stored result or a set in another format. An .arrow file is a mapped database."""
    columns = sets.for_reading() | given(table, kept)
    letters = [
        gpualign.read(each, profiles=profiles and not k, **columns)
        for k, each in enumerate(sequences or ())
    ]
    keywords: dict[str, Any] = given(output) | {"aligned": aligned, "evalue_model": evalue_model}
    path, quiet = keywords.pop("output", None) or "-", keywords.pop("quiet")
    rows = gpualign.convert(
        gpualign.read(results, **sets.for_reading(), **given(kept)),
        path,
        *letters,
        sites=sites,
        **keywords,
    )
    if not quiet:
        name = without_credentials(output.output or "standard output").partition("?")[0]
        say(f"Converted {counted(rows, 'row')} to {name}.")


@_command
def status(
    dataset: Annotated[str, "Check the dataset in this folder."],
) -> None:
    """Count a dataset's done, missing and damaged parts. Exit with 0 only if all are whole."""
    print(found := gpualign.status(dataset))
    if not found.complete:
        sys.exit(1)


@_plot
def dot(
    query: _Query,
    target: _Target = None,
    *,
    picture: flags.PictureFlags,
    dots: flags.DotFlags,
    pair: flags.OnePairFlags,
) -> None:
    """Draw a dot wherever two sequences are alike, on both strands."""
    from gpualign.cli.pictures import draw_pair

    draw_pair(partial(gpualign.plot.dot, **given(dots)), query, target, pair, picture)


@_plot
def path(
    query: _Query,
    target: _Target = None,
    style: PathStyle = option("NAME", "Draw the edges, or the letter pairs.", default="edges"),
    *,
    picture: flags.PictureFlags,
    pair: flags.OnePairFlags,
) -> None:
    """Draw the optimal alignment as a path through the grid."""
    from gpualign.cli.pictures import draw_pair

    draw_pair(partial(gpualign.plot.path, style=style), query, target, pair, picture)


@_plot
def heatmap(
    results: _Results, value: str | None = flags.VALUE, *, picture: flags.PictureFlags
) -> None:
    """Draw the identities of an all-vs-all, or the table of --aai, ordered by clustering."""
    from gpualign.cli.pictures import draw

    draw(lambda: gpualign.plot.heatmap(results, value=value), picture, [results])


@_plot
def identities(results: _Results, *, picture: flags.PictureFlags) -> None:
    """Draw a histogram of a result's identities."""
    from gpualign.cli.pictures import draw

    draw(lambda: gpualign.plot.identities(results), picture, [results])


@_plot
def clusters(results: _Results, *, picture: flags.PictureFlags) -> None:
    """Draw how many clusters there are of each size."""
    from gpualign.cli.pictures import draw

    draw(lambda: gpualign.plot.clusters(results), picture, [results])


@_plot
def thresholds(
    results: _Results, value: str | None = flags.VALUE, *, picture: flags.PictureFlags
) -> None:
    """Draw how an all-vs-all falls into components as the threshold rises."""
    from gpualign.cli.pictures import draw

    draw(lambda: gpualign.plot.thresholds(results, value=value), picture, [results])


@_plot
def network(
    results: _Results,
    sequences: list[str] | None = option("FILE", "Read the labels from this table of the set."),
    label_column: list[str] | None = option("NAME", "Colour the sequences by this column."),
    *,
    picture: flags.PictureFlags,
    sets: flags.SetFlags,
) -> None:
    """Draw the components of an all-vs-all side by side, the largest first."""
    from gpualign.cli.pictures import draw

    table = None if sequences is None else gpualign.read(sequences, **sets.for_reading())
    make = partial(gpualign.plot.network, results, sequences=table, label_column=label_column)
    draw(make, picture, [results, *(sequences or ())])


@_command
def devices(
    check: bool = option("", "Also test and time each back end."),
    benchmark: bool = option(
        "", "Also compare and time each kind of job on the GPUs and on the CPU."
    ),
) -> None:
    """List which back ends work here, why not, and how to fix it."""
    from gpualign.cli.devices import report_devices

    if not report_devices(check, benchmark):
        sys.exit(1)
