"""The options that decide a pair's result, checked against each other."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

from gpualign import vocabulary as words
from gpualign.checks import check_choice, listed, whole_number
from gpualign.errors import OptionError
from gpualign.scoring.alphabets import ALPHABETS, PROTEIN, Alphabet, alphabet_of_matrix
from gpualign.scoring.codons import GENETIC_CODES
from gpualign.scoring.exact import exact, plain
from gpualign.scoring.gaps import parse_gap_cost
from gpualign.scoring.matrices import load_matrix
from gpualign.scoring.presets import PRESETS
from gpualign.vocabulary import flag_of

ALL_ENDS: tuple[str, ...] = get_args(words.FreeEnd)
_ENDS_OF_MODE = {
    "local": ALL_ENDS,
    "semiglobal": ALL_ENDS,
    "infix": ("target-start", "target-end"),
    "extend": ("query-end", "target-end"),
}
# The defaults for --translate. They price a lost residue as the blastp preset does.
FRAME_COSTS = {"gap_start": 11, "gap_per_base": 1, "gap_per_residue": 1, "frameshift": 15}
_GAPS = ("gap", "gap_open", "gap_extend")
_CONFLICTS = {
    "gap_cost": (_GAPS, "gives the whole cost of a gap"),
    "max_gaps": ((*_GAPS, "gap_cost", "mode", "free_ends"), "is global, and its gaps are free"),
    "costs": (
        (*_GAPS, "gap_cost", "max_gaps", "preset", "matrix", "match", "mismatch"),
        "gives every cost",
    ),
}
_OF_PROTEINS = {*_GAPS, "gap_cost", "max_gaps", "costs", "adjacent_gaps", "band"}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options as a user gives them. Those that are None are left to the preset."""

    mode: words.Mode = "global"
    free_ends: str | Iterable[str] | None = ()
    preset: words.PresetName | None = None
    matrix: Any = None
    match: float | None = None
    mismatch: float | None = None
    gap: float | None = None
    gap_open: float | None = None
    gap_extend: float | None = None
    band: int | None = None
    alphabet: words.AlphabetName = "auto"
    strand: words.Strand | None = None
    identity: words.Identity = "aligned"
    ties: words.Ties = "left"
    gap_cost: Any = None
    adjacent_gaps: words.AdjacentGaps = "separate"
    max_gaps: int | None = None
    costs: Any = None
    translate: bool | Literal["targets"] = False
    genetic_code: int | None = None
    gap_start: float | None = None
    gap_per_base: float | None = None
    gap_per_residue: float | None = None
    frameshift: float | Literal["none"] | None = None
    ambiguity: words.Ambiguity | None = None

    def __post_init__(self) -> None:
        check_choice("--mode", self.mode, words.Mode)
        check_choice("--alphabet", self.alphabet, words.AlphabetName)
        check_choice("--strand", self.strand or "plus", words.Strand)
        check_choice("--ambiguity", self.ambiguity or "literal", words.Ambiguity)
        check_choice("--ties", self.ties, words.Ties)
        check_choice("--adjacent-gaps", self.adjacent_gaps, words.AdjacentGaps)
        check_choice("--identity", self.identity, words.Identity)
        if self.preset is not None:
            check_choice("--preset", self.preset, words.PresetName)
        self._check_ends()
        self._check_frames()
        self._check_scores()
        self._check_matrix()
        self._check_other_models()

    def _check_ends(self) -> None:
        ends = listed("--free-ends", self.free_ends or ())
        for end in ends:
            check_choice("--free-ends", end, words.FreeEnd)
        if ends and self.mode not in ("global", "extend"):
            raise OptionError(
                f"--mode {self.mode} sets its own free ends. Use --free-ends with --mode global."
            )
        set_field(self, "free_ends", tuple(end for end in ALL_ENDS if end in ends))
        if self.band is not None:
            set_field(self, "band", whole_number("--band", self.band, 0))
            if free_ends_of(self):
                raise OptionError(
                    "--band follows the line between the table's corners, so it needs "
                    "--mode global with no free ends."
                )

    def _check_frames(self) -> None:
        if self.translate not in (False, True, "targets"):
            raise OptionError(f"translate is {self.translate!r}. Give True, False or 'targets'.")
        if isinstance(self.frameshift, str) and self.frameshift != "none":
            try:
                set_field(self, "frameshift", float(self.frameshift))
            except ValueError:
                raise OptionError(
                    f"--frameshift is {self.frameshift!r}. Give a cost, or none."
                ) from None

    def _check_scores(self) -> None:
        for name in ("match", "mismatch", "gap", "gap_open", "gap_extend", *FRAME_COSTS):
            if getattr(self, name) is None or (name == "frameshift" and self.frameshift == "none"):
                continue
            flag = flag_of(name)
            value = plain(exact(flag, getattr(self, name)))
            if value < 0 and not name.endswith("match"):
                raise OptionError(f"{flag} is {value}. Gap costs are positive: give {-value}.")
            set_field(self, name, value)
        if self.gap is not None and (self.gap_open is not None or self.gap_extend is not None):
            raise OptionError("--gap sets both --gap-open and --gap-extend. Give it, or those.")

    def _check_matrix(self) -> None:
        if self.matrix is None:
            return
        if self.match is not None or self.mismatch is not None:
            raise OptionError("--matrix replaces --match and --mismatch. Give it, or those.")
        set_field(self, "matrix", load_matrix(self.matrix))

    def _check_other_models(self) -> None:
        if self.gap_cost is not None:
            set_field(self, "gap_cost", parse_gap_cost(self.gap_cost))
        if self.max_gaps is not None:
            set_field(self, "max_gaps", whole_number("--max-gaps", self.max_gaps, 0))
        if self.costs is not None:
            set_field(self, "costs", load_matrix(self.costs))
            if "-" not in self.costs.letters:
                raise OptionError(f"--costs: {self.costs.name} needs a row and a column for '-'.")
        given = given_settings(self)
        for name, (others, reason) in _CONFLICTS.items():
            if name in given and (clash := given & set(others)):
                raise OptionError(
                    f"{flag_of(name)} {reason}, so it cannot go with {flag_of(min(clash))}."
                )
        if self.costs is not None and self.mode in ("local", "extend"):
            raise OptionError(
                "The empty alignment would always be the cheapest. Use --costs in another mode."
            )
        if not self.translate and (stray := given & {"genetic_code", *FRAME_COSTS}):
            raise OptionError(f"{flag_of(min(stray))} is for --translate. Add that, or drop it.")
        costs = given & FRAME_COSTS.keys() - (
            {"frameshift"} if self.frameshift == "none" else set()
        )
        if has_six_frames(self) and costs:
            raise OptionError(
                f"{flag_of(min(costs))} is for frameshifts, which only DNA queries can have, and "
                "not under --frameshift none. Drop it, or use --gap-open and --gap-extend."
            )
        if self.translate and known_alphabet(self) is not PROTEIN:
            raise OptionError("--translate scores residues, so it needs a scoring for protein.")
        if self.genetic_code not in (None, *GENETIC_CODES):
            known = ", ".join(map(str, GENETIC_CODES))
            raise OptionError(f"--genetic-code is {self.genetic_code!r}. NCBI's are {known}.")


def set_field(frozen: object, name: str, value: object) -> None:
    """Gives a frozen field its checked form, while its object is being made."""
    object.__setattr__(frozen, name, value)


def given_settings(settings: Settings) -> set[str]:
    return {each.name for each in fields(Settings) if getattr(settings, each.name) != each.default}


def has_six_frames(settings: Settings) -> bool:
    """Says whether each reading frame is aligned by itself, as a protein."""
    return settings.translate == "targets" or settings.frameshift == "none"


def gaps_of_proteins(settings: Settings) -> list[str]:
    """Returns the flags that are given, and that the model with frameshifts cannot take."""
    return sorted(map(flag_of, given_settings(settings) & _OF_PROTEINS))


def free_ends_of(settings: Settings) -> tuple[str, ...]:
    """Returns the ends whose overhangs cost nothing."""
    free = {*_ENDS_OF_MODE.get(settings.mode, ()), *(settings.free_ends or ())}
    return tuple(end for end in ALL_ENDS if end in free)


def known_alphabet(settings: Settings) -> Alphabet | None:
    """Returns the alphabet that the settings imply, or None if only the sequences can tell."""
    if settings.alphabet != "auto":
        return ALPHABETS[settings.alphabet]
    if settings.matrix is not None:
        return alphabet_of_matrix(settings.matrix.letters)
    if settings.costs is not None:
        return alphabet_of_matrix(settings.costs.letters.replace("-", ""))
    by_preset = settings.preset if settings.match is None and settings.mismatch is None else None
    return (by_preset and PRESETS[by_preset].alphabet) or (PROTEIN if settings.translate else None)
