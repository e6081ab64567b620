"""The commands. Each imports its machinery when it runs, so that `--help` is quick."""

from typing import Annotated

import typer

import gpualign
from gpualign.cli.boundary import boundary
from gpualign.cli.flags import (
    EvalueFlags,
    LetterFlags,
    MachineFlags,
    ModelFlags,
    OtherModelFlags,
    OutputFlags,
    PairFlags,
    RequestFlags,
    SetFlags,
    ShowFlags,
    TopFlags,
    given,
    with_groups,
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_SET = "FASTA, FASTQ, or a table with columns id and sequence."


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpualign {gpualign.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Exact batch alignment of DNA, RNA and protein."""


@app.command()
@with_groups
def pairs(
    queries: Annotated[
        str, typer.Argument(help="A table with columns query and target, or a set of sequences.")
    ],
    targets: Annotated[
        str | None, typer.Argument(help="A second set, as long as the first.")
    ] = None,
    *,
    output: OutputFlags,
    evalue: EvalueFlags,
    model: ModelFlags,
    letters: LetterFlags,
    request: RequestFlags,
    table: PairFlags,
    sets: SetFlags,
    machine: MachineFlags,
    other: OtherModelFlags,
) -> None:
    """Align a table's pairs row by row, or record i of one file with record i of another."""
    from gpualign.cli.run import Run

    paths = [queries] if targets is None else [queries, targets]
    Run(
        paths,
        given(table, sets),
        given(model, letters, evalue, other, machine),
        given(request),
        output,
    ).pairs()


@app.command()
@with_groups
def all_vs_all(
    sequences: Annotated[str, typer.Argument(help=_SET)],
    include_self: Annotated[
        bool, typer.Option("--include-self", help="Align each with itself too.")
    ] = False,
    *,
    output: OutputFlags,
    evalue: EvalueFlags,
    model: ModelFlags,
    letters: LetterFlags,
    request: RequestFlags,
    top: TopFlags,
    sets: SetFlags,
    machine: MachineFlags,
    other: OtherModelFlags,
) -> None:
    """Align each pair of a set once."""
    from gpualign.cli.run import Run

    Run(
        [sequences],
        given(sets),
        given(model, letters, evalue, other, machine),
        given(request, top),
        output,
    ).all_vs_all(include_self)


@app.command()
@with_groups
def search(
    queries: Annotated[str, typer.Argument(help=_SET)],
    targets: Annotated[str, typer.Argument(help="Likewise.")],
    *,
    output: OutputFlags,
    evalue: EvalueFlags,
    model: ModelFlags,
    letters: LetterFlags,
    request: RequestFlags,
    top: TopFlags,
    sets: SetFlags,
    machine: MachineFlags,
    other: OtherModelFlags,
) -> None:
    """Align every query with every target."""
    from gpualign.cli.run import Run

    options = {"mode": "global" if model.free_ends else "local"} | given(
        model, letters, evalue, other, machine
    )
    Run([queries, targets], given(sets), options, given(request, top), output).search()


@app.command()
@with_groups
def show(
    query: Annotated[str, typer.Argument(help="Letters, or a file.")],
    target: Annotated[
        str | None, typer.Argument(help="Likewise. Default: the file's second record.")
    ] = None,
    *,
    view: ShowFlags,
    evalue: EvalueFlags,
    model: ModelFlags,
    letters: LetterFlags,
    sets: SetFlags,
    machine: MachineFlags,
    other: OtherModelFlags,
) -> None:
    """Print one alignment for a person to read."""
    from gpualign.cli.show import show_pair

    mode = {} if view.suboptimal is None else {"mode": "local"}
    show_pair(
        query, target, given(sets), mode | given(model, letters, evalue, other, machine), view
    )


@app.command()
@with_groups
def find(
    patterns: Annotated[str, typer.Argument(help=_SET)],
    texts: Annotated[str, typer.Argument(help="Likewise.")],
    max_distance: Annotated[
        int, typer.Option(metavar="EDITS", help="The most that an occurrence may have.")
    ],
    *,
    output: OutputFlags,
    letters: LetterFlags,
    sets: SetFlags,
    machine: MachineFlags,
) -> None:
    """List every place in each text where a whole pattern ends within some edits."""
    from gpualign.cli.run import Run

    Run(
        [patterns, texts],
        given(sets),
        given(letters, machine),
        {"max_distance": max_distance},
        output,
    ).search(find=True)


# A row may begin with a gap, and then looks like a flag.
@app.command(context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})
@with_groups
def score(
    query_row: Annotated[str, typer.Argument(help="Letters, with - for gaps.")],
    target_row: Annotated[str, typer.Argument(help="Likewise, and as long.")],
    *,
    model: ModelFlags,
    letters: LetterFlags,
    other: OtherModelFlags,
) -> None:
    """Print the score of a given alignment."""
    from gpualign.cli.show import print_score

    print_score(query_row, target_row, given(model, letters, other))


@app.command()
def devices(
    check: Annotated[bool, typer.Option("--check", help="Test and time each back end.")] = False,
) -> None:
    """List which back ends work here, why not, and how to fix it."""
    from gpualign.cli.devices import report_devices

    if not report_devices(check):
        raise typer.Exit(1)


def main() -> None:
    with boundary():
        app(prog_name="gpualign")
