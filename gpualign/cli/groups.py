"""Lets a command take dataclasses of flags, which may hold further ones."""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from typing import Any

from gpualign.cli.flags import PANELS
from gpualign.vocabulary import flag_of


def given(*groups: Any) -> dict[str, Any]:
    """Returns the flags that the user has set, as keywords."""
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
    for name, each in inspect.signature(taker).parameters.items():
        if is_dataclass(each.annotation):
            yield from _flags(each.annotation)
            continue
        if each.annotation is bool and not each.default.param_decls:
            each.default.param_decls = (flag_of(name),)  # Otherwise Typer adds a --no-... for it.
        yield each.replace(kind=each.KEYWORD_ONLY)


def _called(taker: Any, values: dict[str, Any]) -> Any:
    """Calls a command or makes a group, from the values of all the flags."""
    kinds = {name: each.annotation for name, each in inspect.signature(taker).parameters.items()}
    groups = {name: _called(kind, values) for name, kind in kinds.items() if is_dataclass(kind)}
    return taker(**{name: (values | groups)[name] for name in kinds})


def _place_in_help(flag: inspect.Parameter) -> int:
    panel = getattr(flag.default, "rich_help_panel", None)
    return PANELS.index(panel) if panel else -1
