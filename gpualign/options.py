"""All options, as two frozen objects that are made and checked once, at the door."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from fractions import Fraction
from functools import cached_property

from gpualign.choices import BackendName, CoverageOf, Report, check_choice, flag_of
from gpualign.errors import OptionError
from gpualign.scoring.alphabets import Alphabet, guess_alphabet
from gpualign.scoring.model import Model, listed, whole_number
from gpualign.scoring.numbers import finite
from gpualign.scoring.resolve import resolve
from gpualign.scoring.scheme import NO_SCORE, Scheme

# The alphabet is guessed from this much of each input, however the input is cut into chunks.
SAMPLE_RECORDS, SAMPLE_LETTERS = 100, 10_000
_FILTERS = ("min_score", "max_distance", "min_identity", "min_coverage", "max_evalue")


@dataclass(frozen=True, kw_only=True)
class Options(Model):
    """How to align a pair, and with what."""

    evalue: bool = False
    backend: BackendName = "auto"
    threads: int | None = None
    gpus: str | Iterable[int] | None = None
    memory: int | str | None = None
    max_cells: float = 10**13

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("--backend", self.backend, BackendName)
        if self.threads is not None:
            self._set("threads", whole_number("--threads", self.threads, 1))
        if self.gpus is not None:
            self._set("gpus", _device_numbers(self.gpus))
            if self.backend in ("cpu", "numpy"):
                raise OptionError(f"--backend {self.backend} uses no GPU. Drop it, or --gpus.")
        if self.memory is not None:
            self._set("memory", _bytes(self.memory))
        if finite("--max-cells", self.max_cells) < 1:
            raise OptionError(f"--max-cells is {self.max_cells}. Give 1 or more.")
        if self._known_alphabet is not None:
            self._scheme(self._known_alphabet)

    def _scheme_for(self, first_sequences: Iterable[bytes]) -> Scheme:
        """The scheme of a job that begins with these."""
        sample = b"".join([letters[:SAMPLE_LETTERS] for letters in first_sequences])
        return self._scheme(self._known_alphabet or guess_alphabet(sample))

    def _scheme(self, alphabet: Alphabet) -> Scheme:
        if alphabet.name not in self._schemes:
            model = Model(**{field.name: getattr(self, field.name) for field in fields(Model)})
            self._schemes[alphabet.name] = resolve(model, alphabet)
        return self._schemes[alphabet.name]

    @cached_property
    def _schemes(self) -> dict[str, Scheme]:
        return {}

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True, kw_only=True)
class Request:
    """Which rows and columns of the result are wanted."""

    report: Report = "alignment"
    top: int | None = None
    min_score: float | None = None
    max_distance: float | None = None
    min_identity: float | None = None
    min_coverage: float | None = None
    coverage_of: CoverageOf = "query"
    evalue: bool = False
    max_evalue: float | None = None
    aligned: bool = False
    skip_invalid: bool = False

    def __post_init__(self) -> None:
        check_choice("--report", self.report, Report)
        check_choice("--coverage-of", self.coverage_of, CoverageOf)
        if self.aligned and self.report == "score":
            raise OptionError("--aligned needs the alignments. Drop it, or --report score.")
        if self.top is not None:
            object.__setattr__(self, "top", whole_number("--top", self.top, 1))
        for name in _FILTERS:
            if getattr(self, name) is None:
                continue
            flag = flag_of(name)
            value = finite(flag, getattr(self, name))
            if name in ("min_identity", "min_coverage") and not 0 <= value <= 1:
                raise OptionError(f"{flag} is {value:g}. Give a share from 0 to 1, such as 0.9.")
            if name.startswith("max") and value < 0:
                raise OptionError(f"{flag} is {value:g}. Give 0 or more.")
            object.__setattr__(self, name, value)

    @property
    def filters(self) -> bool:
        return any(getattr(self, name) is not None for name in _FILTERS)

    @property
    def filters_paths(self) -> bool:
        return self.min_identity is not None or self.min_coverage is not None

    def cutoff(self, scheme: Scheme) -> int:
        """The lowest scaled score that passes."""
        if self.max_distance is not None and not scheme.is_distance:
            raise OptionError(
                "--max-distance needs --preset edit or --costs. Otherwise use --min-score."
            )
        floors = [self.min_score, None if self.max_distance is None else -self.max_distance]
        scaled = [math.ceil(Fraction(str(x)) * scheme.scale) for x in floors if x is not None]
        return min(max(*scaled, NO_SCORE + 1), -NO_SCORE) if scaled else NO_SCORE


def _device_numbers(gpus: object) -> tuple[int, ...]:
    items = [gpus] if isinstance(gpus, int) else listed("--gpus", gpus)
    if not items or not all(str(item).isdecimal() for item in items):
        raise OptionError(f"--gpus is {gpus!r}. Give device numbers, such as 0,1.")
    return tuple(dict.fromkeys(map(int, items)))


def _bytes(memory: object) -> int:
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?([kmgt]?)i?b?", str(memory).strip().lower())
    size = int(float(found[1]) * 1024 ** " kmgt".index(found[2] or " ")) if found else 0
    if size < 2**20:
        raise OptionError(f"--memory is {memory!r}. Give a size of 1M or more, such as 500M or 8G.")
    return size
