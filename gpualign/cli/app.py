"""The commands as a Typer application, which gives the help and explains mistakes."""

import functools
import inspect
from typing import Any

import typer

from gpualign.cli import help
from gpualign.cli.commands import COMMANDS, PLOTS, score
from gpualign.cli.flags import PANELS
from gpualign.cli.groups import Command, Parameter, called, parameters
from gpualign.version import VERSION

app = typer.Typer(
    cls=help.Group,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_plot = typer.Typer(cls=help.Group, no_args_is_help=True, help="Draw a pair, a result or clusters.")
app.add_typer(_plot, name="plot")
# A row of `score` may begin with a gap, and then looks like a flag.
_SETTINGS = {score: {"ignore_unknown_options": True, "help_option_names": ["--help"]}}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpualign {VERSION}")
        raise typer.Exit


@app.callback()
def _top(
    version: bool = typer.Option(
        False,
        "--version",
        callback=_print_version,
        help="Print the version.",
        metavar="",
        show_default=False,
    ),
) -> None:
    """Exact batch alignment of DNA, RNA and protein."""


def _for_typer(command: Command) -> Command:
    """Gives the command the signature that Typer reads: every flag, in the order of --help."""

    @functools.wraps(command)
    def call(**values: Any) -> None:
        called(command, values)

    flat = [_declaration(each) for each in sorted(parameters(command), key=_place_in_help)]
    call.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in flat}
    return call


def _declaration(parameter: Parameter) -> inspect.Parameter:
    metavar, text, names, default, panel = parameter.declared
    settings: dict[str, Any] = {"metavar": metavar, "rich_help_panel": panel, "show_default": False}
    declared = (
        typer.Option(default, *names, help=text, **settings)
        if names
        else typer.Argument(default, help=text)
    )
    return inspect.Parameter(
        parameter.name, inspect.Parameter.KEYWORD_ONLY, default=declared, annotation=parameter.kind
    )


def _place_in_help(parameter: Parameter) -> int:
    return PANELS.index(panel) if (panel := parameter.declared.panel) else -1


for _group, _commands in ((app, COMMANDS), (_plot, PLOTS)):
    for _name, _command in _commands.items():
        _settings = _SETTINGS.get(_command, {})
        _group.command(_name, cls=help.Command, context_settings=_settings)(_for_typer(_command))
