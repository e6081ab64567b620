"""How commands and their flags are declared. A command takes groups of flags, which may nest."""

from collections.abc import Callable, Iterator
from types import UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin

from gpualign.vocabulary import flag_of

Command = Callable[..., None]
REQUIRED = ...


class Flag(NamedTuple):
    """A flag's declaration. A switch has no metavar, and `panel` is its section of --help."""

    metavar: str
    help: str
    names: tuple[str, ...] = ()
    default: Any = None
    panel: str | None = None


class Flags:
    """A group of flags. Each annotated attribute is a flag, or a further group."""

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)


class Parameter(NamedTuple):
    """One of a command's arguments or flags. An argument has no `names`."""

    name: str
    kind: Any
    declared: Flag

    @property
    def bare_kind(self) -> Any:
        """Its type without any `| None`."""
        return get_args(self.kind)[0] if get_origin(self.kind) in (Union, UnionType) else self.kind

    @property
    def is_list(self) -> bool:
        return bool(self.bare_kind == list[str])


def option(metavar: str, text: str, *names: str, **more: Any) -> Any:
    """Declares a flag, as the default of a command's parameter or of a group's attribute."""
    default = more.get("default", None if metavar else False)
    return Flag(metavar, text, names, default, more.get("panel"))


def given(*groups: Flags) -> dict[str, Any]:
    """Returns the flags that the user has set, as keywords."""
    every = (item for group in groups for item in vars(group).items())
    return {name: value for name, value in every if value is not None}


def parameters(taker: Any) -> Iterator[Parameter]:
    """Yields those of a command or a group, with each group's flags in place of the group.

    An argument is annotated with its help text.
    """
    for name, (kind, default) in _declared(taker).items():
        if _is_group(kind):
            yield from parameters(kind)
        elif get_origin(kind) is Annotated:
            yield Parameter(name, kind.__origin__, Flag("", kind.__metadata__[0], default=default))
        else:
            yield Parameter(name, kind, default._replace(names=default.names or (flag_of(name),)))


def called(taker: Any, values: dict[str, Any]) -> Any:
    """Calls a command or makes a group, from the values of all its parameters."""
    kinds = {name: kind for name, (kind, _) in _declared(taker).items()}
    return taker(**{k: called(e, values) if _is_group(e) else values[k] for k, e in kinds.items()})


def _is_group(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Flags)


def _declared(taker: Any) -> dict[str, tuple[Any, Any]]:
    """Returns the type and the default of each parameter or attribute."""
    if _is_group(taker):
        kinds = {k: v for each in taker.__mro__[-2::-1] for k, v in each.__annotations__.items()}
        return {name: (kind, getattr(taker, name, REQUIRED)) for name, kind in kinds.items()}
    positional = taker.__code__.co_varnames[: taker.__code__.co_argcount]
    defaults = dict(zip(positional[::-1], (taker.__defaults__ or ())[::-1], strict=False))
    defaults |= taker.__kwdefaults__ or {}
    kinds = {name: kind for name, kind in taker.__annotations__.items() if name != "return"}
    return {name: (kind, defaults.get(name, REQUIRED)) for name, kind in kinds.items()}
