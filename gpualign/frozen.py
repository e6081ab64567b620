"""Frozen dataclasses that are quick to define and to make, for all but the public classes.

`dataclass(frozen=True)` compiles six methods for each class, which would be a sixth of a small
job's time. These compile only `__init__`, and mypy refuses any assignment to a field.
"""

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

Class = TypeVar("Class", bound=type[Any])


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def frozen_by_identity(cls: Class) -> Class:
    """Makes a dataclass whose instances equal only themselves."""
    dataclass(cls, eq=False, repr=False)
    if "__repr__" not in vars(cls):
        cls.__repr__ = _shown  # type: ignore[assignment]
    return cls


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: Class) -> Class:
    """Makes a dataclass whose instances are equal, and hash alike, if their fields do."""
    key = attrgetter(*(each.name for each in fields(frozen_by_identity(cls)) if each.compare))

    def equals(one: object, other: object) -> bool:
        return key(one) == key(other) if type(one) is type(other) else NotImplemented

    cls.__eq__ = equals  # type: ignore[assignment]
    cls.__hash__ = lambda self: hash(key(self))  # type: ignore[assignment, misc]
    return cls


def _shown(self: Any) -> str:
    shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr)
    return f"{type(self).__qualname__}({', '.join(shown)})"
