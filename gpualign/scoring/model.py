"""The options that decide a pair's result, checked against each other."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, get_args

from gpualign.choices import AlphabetName, FreeEnd, Identity, Mode, PresetName, Strand, check_choice
from gpualign.errors import OptionError
from gpualign.scoring.alphabets import ALPHABETS, Alphabet, alphabet_of_matrix
from gpualign.scoring.matrices import load_matrix
from gpualign.scoring.numbers import exact, plain
from gpualign.scoring.presets import PRESETS

ALL_ENDS: tuple[str, ...] = get_args(FreeEnd)
_ENDS_OF_MODE = {"local": ALL_ENDS, "semiglobal": ALL_ENDS, "infix": ("target-start", "target-end")}


def whole_number(flag: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{flag} is {value!r}. Give a whole number, {least} or more.")
    return int(value)


def listed(flag: str, value: object) -> list[Any]:
    """A list, from one or from its comma-separated form."""
    if isinstance(value, str):
        return [word.strip() for word in value.split(",") if word.strip()]
    if not isinstance(value, Iterable):
        raise OptionError(f"{flag} is {value!r}. Give a list.")
    return list(value)


@dataclass(frozen=True, kw_only=True)
class Model:
    mode: Mode = "global"
    free_ends: str | Iterable[str] | None = ()
    preset: PresetName | None = None
    matrix: Any = None
    match: float | None = None
    mismatch: float | None = None
    gap: float | None = None
    gap_open: float | None = None
    gap_extend: float | None = None
    band: int | None = None
    alphabet: AlphabetName = "auto"
    strand: Strand = "plus"
    identity: Identity = "aligned"

    def __post_init__(self) -> None:
        check_choice("--mode", self.mode, Mode)
        check_choice("--alphabet", self.alphabet, AlphabetName)
        check_choice("--strand", self.strand, Strand)
        check_choice("--identity", self.identity, Identity)
        if self.preset is not None:
            check_choice("--preset", self.preset, PresetName)
        self._settle_ends()
        self._settle_scores()
        self._settle_matrix()

    @property
    def _ends(self) -> tuple[str, ...]:
        """The ends whose overhangs cost nothing."""
        return _ENDS_OF_MODE.get(self.mode) or tuple(self.free_ends or ())

    @property
    def _known_alphabet(self) -> Alphabet | None:
        """None if only the sequences can tell."""
        if self.alphabet != "auto":
            return ALPHABETS[self.alphabet]
        if self.matrix is not None:
            return alphabet_of_matrix(self.matrix.letters)
        if self.preset is not None and self.match is None and self.mismatch is None:
            return PRESETS[self.preset].alphabet
        return None

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _settle_ends(self) -> None:
        ends = listed("--free-ends", self.free_ends or ())
        for end in ends:
            check_choice("--free-ends", end, FreeEnd)
        if ends and self.mode != "global":
            raise OptionError(
                f"--mode {self.mode} sets its own free ends. Use --free-ends with --mode global."
            )
        self._set("free_ends", tuple(end for end in ALL_ENDS if end in ends))
        if self.band is not None:
            self._set("band", whole_number("--band", self.band, 0))
            if self._ends:
                raise OptionError(
                    "--band follows the line between the table's corners, so it needs "
                    "--mode global with no free ends."
                )

    def _settle_scores(self) -> None:
        for name in ("match", "mismatch", "gap", "gap_open", "gap_extend"):
            if getattr(self, name) is None:
                continue
            flag = "--" + name.replace("_", "-")
            value = plain(exact(flag, getattr(self, name)))
            if value < 0 and name.startswith("gap"):
                raise OptionError(f"{flag} is {value}. Gap costs are positive: give {-value}.")
            self._set(name, value)
        if self.gap is not None and (self.gap_open is not None or self.gap_extend is not None):
            raise OptionError("--gap sets both --gap-open and --gap-extend. Give it, or those.")
        if self.gap_open is not None and self.gap_extend is not None:
            check_gaps(self.gap_open, self.gap_extend)

    def _settle_matrix(self) -> None:
        if self.matrix is None:
            return
        if self.match is not None or self.mismatch is not None:
            raise OptionError("--matrix replaces --match and --mismatch. Give it, or those.")
        self._set("matrix", load_matrix(self.matrix))


def check_gaps(gap_open: float, gap_extend: float) -> None:
    if gap_open < gap_extend:
        raise OptionError(
            f"--gap-open ({gap_open}) is below --gap-extend ({gap_extend}), so the affine "
            "recurrence would price one long gap as several short ones. The opening cost "
            "includes the first letter: BLAST's 11/1 is 12/1 here."
        )
