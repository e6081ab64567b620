"""The commands. The library is imported on first use, so that `--help` is quick."""

import os
from typing import Annotated, Any

import typer

import gpualign
from gpualign.cli import flags
from gpualign.cli.boundary import boundary, say
from gpualign.cli.graphs import ClusterFlags, GraphFlags, SplitFlags, run_on_links
from gpualign.cli.groups import given, with_groups
from gpualign.cli.help import Command, Group
from gpualign.cli.jobs import aligner_of, run
from gpualign.errors import counted
from gpualign.escapes import without_credentials
from gpualign.version import VERSION
from gpualign.vocabulary import PathStyle

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
plot = typer.Typer(cls=Group, no_args_is_help=True, help="Draw a pair, a result or clusters.")
app.add_typer(plot, name="plot")

_Set = Annotated[str, typer.Argument(help="FASTA, FASTQ, or a table with columns id and sequence.")]
_Sets = Annotated[list[str], typer.Argument(help="FASTA, FASTQ, tables or folders, as one set.")]
_SecondSets = Annotated[list[str], typer.Argument(help="Likewise. Several are one set.")]
_Query = Annotated[str, typer.Argument(help="Letters, or a file.")]
_Target = Annotated[str | None, typer.Argument(help="Likewise. Default: the file's second record.")]
_Results = Annotated[str, typer.Argument(help="A Parquet result, or a complete dataset.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpualign {VERSION}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Exact batch alignment of DNA, RNA and protein."""


@app.command(cls=Command)
@with_groups
def pairs(
    queries: Annotated[
        str, typer.Argument(help="A table with columns query and target, or a set of sequences.")
    ],
    targets: Annotated[
        str | None, typer.Argument(help="A second set, as long as the first.")
    ] = None,
    *,
    job: flags.JobFlags,
    scoring: flags.ScoringFlags,
    table: flags.PairTableFlags,
) -> None:
    """Align a table's pairs row by row, or record i of one file with record i of another."""
    columns = given(job.sets, table.columns, table.more)
    inputs = [gpualign.read(each, **columns) for each in (queries, targets) if each is not None]
    aligner, wanted = aligner_of(job.machine, *scoring.groups), given(job.extras, *scoring.wanted)
    run(gpualign.Job.pairs(aligner, *inputs, **wanted), job)


@app.command(cls=Command)
@with_groups
def all_vs_all(
    sequences: _Sets,
    include_self: Annotated[
        bool, typer.Option("--include-self", help="Align each with itself too.")
    ] = False,
    both_orders: Annotated[
        bool, typer.Option("--both-orders", help="Make each a query against all others.")
    ] = False,
    add: Annotated[
        str | None, typer.Option(metavar="NEW", help="Only the pairs that this further set brings.")
    ] = None,
    *,
    job: flags.JobFlags,
    scoring: flags.ScoringFlags,
    top: flags.TopFlags,
) -> None:
    """Align each pair of a set once."""
    aligner, wanted = (
        aligner_of(job.machine, *scoring.groups),
        given(job.extras, *scoring.wanted, top),
    )
    inputs = gpualign.read(sequences, **given(job.sets))
    new = None if add is None else gpualign.read(add, **given(job.sets))
    wanted |= {"include_self": include_self, "both_orders": both_orders}
    run(gpualign.Job.all_vs_all(aligner, inputs, add=new, **wanted), job)


@app.command(cls=Command)
@with_groups
def search(
    queries: _Set,
    targets: _SecondSets,
    no_self: Annotated[
        bool, typer.Option("--no-self", help="Leave out pairs whose ids are equal.")
    ] = False,
    *,
    job: flags.JobFlags,
    scoring: flags.ScoringFlags,
    top: flags.TopFlags,
) -> None:
    """Align every query with every target."""
    aligner = aligner_of(job.machine, *scoring.groups, default_mode="local")
    inputs = (gpualign.read(each, **given(job.sets)) for each in (queries, targets))
    run(
        gpualign.Job.search(
            aligner, *inputs, no_self=no_self, **given(job.extras, *scoring.wanted, top)
        ),
        job,
    )


@app.command(cls=Command)
@with_groups
def cluster(sequences: _Sets, *, own: ClusterFlags, shared: GraphFlags) -> None:
    """Cluster a set, with every member linked to its representative."""
    run_on_links("cluster", sequences, own, shared, "infix")


@app.command(cls=Command)
@with_groups
def split(sequences: _Sets, *, own: SplitFlags, shared: GraphFlags) -> None:
    """Split a set into parts or folds, with no similar pair across them."""
    run_on_links("split", sequences, own, shared, "global")


@app.command(cls=Command)
@with_groups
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


@app.command(cls=Command)
@with_groups
def find(
    patterns: _Set,
    texts: _SecondSets,
    max_distance: Annotated[
        int, typer.Option(metavar="EDITS", help="The most that an occurrence may have.")
    ],
    sites: Annotated[
        bool, typer.Option("--sites", help="One row a site: the best of those that overlap.")
    ] = False,
    *,
    job: flags.JobFlags,
    letters: flags.LetterFlags,
) -> None:
    """List every place in each text where a whole pattern ends within some edits."""
    inputs = (gpualign.read(each, **given(job.sets)) for each in (patterns, texts))
    wanted: dict[str, Any] = given(job.extras) | {"max_distance": max_distance, "sites": sites}
    run(gpualign.Job.find(aligner_of(job.machine, letters), *inputs, **wanted), job)


# A row may begin with a gap, and then looks like a flag.
@app.command(
    cls=Command, context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]}
)
@with_groups
def score(
    query_row: Annotated[str, typer.Argument(help="Letters, with - for gaps.")],
    target_row: Annotated[str, typer.Argument(help="Likewise, and as long.")],
    model: flags.AlignmentFlags,
    letters: flags.LetterFlags,
    other: flags.OtherModelFlags,
) -> None:
    """Print the score of a given alignment."""
    print(gpualign.Aligner(**given(model, letters, other)).score_alignment(query_row, target_row))


@app.command(cls=Command)
@with_groups
def convert(
    results: _Results,
    sequences: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE", help="What was aligned, where a format needs it. Twice for two files."
        ),
    ] = None,
    aligned: flags.Aligned = False,
    *,
    output: flags.OutputFlags,
    sets: flags.SetFlags,
    table: flags.PairFlags,
) -> None:
    """Write a stored result in another format, without aligning again."""
    inputs = [gpualign.read(each, **given(sets, table)) for each in sequences or ()]
    rows = gpualign.convert(
        results,
        output.output or "-",
        *inputs,
        format=output.format,
        value=output.value,
        aligned=aligned,
        overwrite=output.overwrite,
    )
    if not output.quiet:
        name = without_credentials(output.output or "standard output").partition("?")[0]
        say(f"Converted {counted(rows, 'row')} to {name}.")


@app.command(cls=Command)
def status(dataset: Annotated[str, typer.Argument(help="A folder that -o was given.")]) -> None:
    """Count a dataset's done, missing and damaged parts. Exit with 0 only if all are whole."""
    print(found := gpualign.status(dataset))
    if not found.complete:
        raise typer.Exit(1)


@plot.command(cls=Command)
@with_groups
def dot(
    query: _Query,
    target: _Target = None,
    *,
    picture: flags.PictureFlags,
    dots: flags.DotFlags,
    pair: flags.OnePairFlags,
) -> None:
    """A dot wherever two sequences are alike, on both strands."""
    from gpualign.cli.pictures import draw_pair

    draw_pair(gpualign.plot.dot, query, target, pair, picture, given(dots))


@plot.command(cls=Command)
@with_groups
def path(
    query: _Query,
    target: _Target = None,
    style: Annotated[
        PathStyle, typer.Option(help="Edge by edge, or paired letters joined across gaps.")
    ] = "edges",
    *,
    picture: flags.PictureFlags,
    pair: flags.OnePairFlags,
) -> None:
    """The optimal alignment as a path through the grid."""
    from gpualign.cli.pictures import draw_pair

    draw_pair(gpualign.plot.path, query, target, pair, picture, {"style": style})


@plot.command(cls=Command)
@with_groups
def heatmap(results: _Results, value: flags.Value = None, *, picture: flags.PictureFlags) -> None:
    """The identities of an all-vs-all, ordered by clustering."""
    from gpualign.cli.pictures import draw

    draw(lambda: gpualign.plot.heatmap(results, value=value), picture, [results])


@plot.command(cls=Command)
@with_groups
def identities(results: _Results, *, picture: flags.PictureFlags) -> None:
    """How a result's identities are spread."""
    from gpualign.cli.pictures import draw

    draw(lambda: gpualign.plot.identities(results), picture, [results])


@plot.command(cls=Command)
@with_groups
def clusters(results: _Results, *, picture: flags.PictureFlags) -> None:
    """The sizes of clusters."""
    from gpualign.cli.pictures import draw

    draw(lambda: gpualign.plot.clusters(results), picture, [results])


@app.command(cls=Command)
def devices(
    check: Annotated[bool, typer.Option("--check", help="Test and time each back end.")] = False,
) -> None:
    """List which back ends work here, why not, and how to fix it."""
    from gpualign.cli.devices import report_devices

    if not report_devices(check):
        raise typer.Exit(1)


def main() -> None:
    # NumPy would start a thread for each processor, which spins and is never used.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with boundary():
        app(prog_name="gpualign")
