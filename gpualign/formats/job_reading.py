"""What the readers of one job share: the files' stamps, the columns found, and the warnings."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from copy import copy
from typing import TypeVar

from gpualign.errors import InputError, counted, held_warnings, warn
from gpualign.formats.inputs import Input
from gpualign.formats.readers.columns import Column, folded
from gpualign.formats.readers.folders import FileStamps

Item = TypeVar("Item")
# Two warnings are of one kind if they differ only in their files, in numbers and in quoted names.
_PARTICULARS = re.compile(r"'[^']*'|\"[^\"]*\"|\d[\d,]*|s\b")


class JobReading:
    """With several files, each may lack a column that a flag names, if another file has it."""

    def __init__(self, inputs: Iterable[Input]) -> None:
        inputs = list(inputs)
        self.stamps = FileStamps(location for each in inputs for location in each.files)
        origins = sum(len(each.origins) for each in inputs)
        self.has_several = max(origins, len(self.stamps.by_name())) > 1
        self.sources: set[str] = set()  # Warnings begin with one of these names.
        self.mapped: set[str] = set()
        self._wanted: dict[str, str] = {}
        self._found: set[str] = set()
        self._messages: list[str] = []
        self._issued: set[str] = set()

    def silent(self) -> "JobReading":
        """Returns the same for a look ahead, whose warnings are dropped."""
        (other := copy(self))._messages = []  # noqa: SLF001
        return other

    def note_columns(self, flag: str, wanted: Iterable[Column], found: Iterable[str]) -> None:
        self._wanted |= {each.name: flag for each in wanted if each.others}
        self._found.update(found)

    def check_columns(self) -> None:
        for name, flag in self._wanted.items():
            if folded(name) not in self._found:
                raise InputError(f"No input has a column {name!r}. Check {flag}.")

    def check_mapped(self) -> None:
        """Raises if a mapped file has changed, since what was read of it then changes too."""
        for name in list(self.mapped):
            self.stamps.check(name)

    def holding(self, items: Iterator[Item]) -> Iterator[Item]:
        """Yields the items, and keeps the warnings of their reading for `warn`."""
        while True:
            with held_warnings(self._messages):
                item = next(items, None)
            if item is None:
                return
            yield item

    def warn(self) -> None:
        """Issues each kind of the warnings that are new once, however many files it is of."""
        kinds: dict[str, dict[str, str]] = defaultdict(dict)
        for message in [each for each in self._messages if each not in self._issued]:
            self._issued.add(message)
            ends = (found.start() for found in re.finditer("[ :,]", message))
            size = max((k for k in ends if message[:k] in self.sources), default=0)
            kinds[_PARTICULARS.sub("", message[size:])].setdefault(message[:size], message)
        self._messages.clear()
        for messages in kinds.values():
            first, *others = messages
            further = f"{counted(len(others) - 1, 'further file')} and " * (len(others) > 1)
            warn(messages[first] + (f" The same goes for {further}{others[-1]}." if others else ""))
