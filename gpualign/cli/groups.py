"""Lets a command take dataclasses of flags, which may hold further ones."""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from typing import Any, get_args

from gpualign.cli.flags import PANELS


def given(*groups: Any) -> dict[str, Any]:
    """The flags that the user set, as keywords. The library holds the defaults."""
    return {
        name: value for group in groups for name, value in vars(group).items() if value is not None
    }


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer each group's fields in place of the group."""

    @functools.wraps(command)
    def call(**values: Any) -> None:
        _called(command, values)

    flat = sorted(_flags(command), key=_place_in_help)
    call.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in flat}
    return call


def _flags(taker: Any) -> Iterator[inspect.Parameter]:
    for each in inspect.signature(taker).parameters.values():
        if is_dataclass(each.annotation):
            yield from _flags(each.annotation)
        else:
            yield each.replace(kind=each.KEYWORD_ONLY)


def _called(taker: Any, values: dict[str, Any]) -> Any:
    return taker(
        **{
            name: _called(each.annotation, values)
            if is_dataclass(each.annotation)
            else values[name]
            for name, each in inspect.signature(taker).parameters.items()
        }
    )


def _place_in_help(flag: inspect.Parameter) -> int:
    panel = get_args(flag.annotation)[1].rich_help_panel
    return -1 if panel is None else PANELS.index(panel) if panel in PANELS else len(PANELS)
