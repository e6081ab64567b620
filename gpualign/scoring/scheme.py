"""A model resolved for one alphabet: the integers that the back ends work with."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.errors import OptionError, warn
from gpualign.scoring.alphabets import DNA, NO_CODE, TEXT, Alphabet, alphabet_of_matrix
from gpualign.scoring.matrices import Matrix
from gpualign.scoring.model import ALL_ENDS, Model, check_gaps
from gpualign.scoring.numbers import exact, plain
from gpualign.scoring.presets import PRESETS, Preset, default_preset

LONGEST_SEQUENCE = 300_000_000
# A path has at most 2 * LONGEST_SEQUENCE < 2^30 steps, each worth at most three such values once
# tilted. That keeps every score well above the back ends' minus infinity, -2^61.
LARGEST_VALUE = 2**28
NO_SCORE = -(2**61)


@dataclass(frozen=True, eq=False)
class Scheme:
    alphabet: Alphabet
    matrix: NDArray[np.int32]  # by code, query letters in rows; scaled like the gap costs
    gap_open: int
    gap_extend: int
    scale: int  # what the user's scores were multiplied by to become whole
    local: bool
    free_ends: tuple[str, ...]
    band: int | None
    lacking: frozenset[int]  # codes that the matrix has no row for
    stand_in: str | None  # the letter that those score as
    substitution: str
    settings: dict[str, Any]  # the options that give this scheme again

    @cached_property
    def rules(self) -> NDArray[np.int64]:
        """The fields of Rules in kernels/rules.h."""
        ends = [end in self.free_ends for end in ALL_ENDS]
        band = -1 if self.band is None else min(self.band, LONGEST_SEQUENCE)
        fields = [self.gap_open, self.gap_extend, self.local, *ends, band, len(self.matrix)]
        return np.array([*fields, self.lowest, self.highest], np.int64)

    @cached_property
    def lowest(self) -> int:
        return min(int(self.matrix.min()), 0)

    @cached_property
    def highest(self) -> int:
        return max(int(self.matrix.max()), 0)

    @property
    def tilt(self) -> int:
        """As kernels/recurrence.h explains."""
        return 0 if self.local else self.gap_extend

    @cached_property
    def transposed(self) -> "Scheme":
        """Gives the same scores with query and target swapped."""
        swapped = dict(zip(ALL_ENDS, ALL_ENDS[2:] + ALL_ENDS[:2], strict=True))
        ends = tuple(swapped[end] for end in self.free_ends)
        return replace(self, matrix=self.matrix.T.copy(), free_ends=ends)

    def score_bound(self, m: Any, n: Any) -> Any:
        """As in kernels/rules.h."""
        return (m + n + 2) * (max(self.highest, -self.lowest) + self.gap_open + self.gap_extend)

    @cached_property
    def usual_codes(self) -> bytes:
        """The codes below the first that the matrix lacks."""
        return bytes(range(min(self.lacking, default=len(self.matrix))))

    @property
    def is_distance(self) -> bool:
        return bool(self.settings["preset"] == "edit")

    def unscaled(self, score: Any) -> Any:
        return score if self.scale == 1 else score / self.scale

    def describe(self) -> str:
        opening, extension = self.settings["gap_open"], self.settings["gap_extend"]
        gap = f"{opening} * k" if opening == extension else f"{opening} + {extension} * (k - 1)"
        mode = self.settings["mode"]
        if mode == "global" and self.free_ends:
            mode += f" with free {', '.join(self.free_ends)}"
        if self.band is not None:
            mode += f" in a band of {self.band}"
        return f"{mode}, {self.alphabet.name}, {self.substitution}, a gap of k costs {gap}"


@lru_cache(maxsize=64)
def resolve(model: Model, alphabet: Alphabet) -> Scheme:
    preset = PRESETS[model.preset] if model.preset else default_preset(alphabet)
    if model.strand == "both" and alphabet is not DNA:
        raise OptionError(
            f"--strand both needs nucleotides, and this job's alphabet is {alphabet.name}. "
            "Drop it, or pass --alphabet dna."
        )
    gaps = _gap_costs(model, preset)
    source = _substitution(model, preset, alphabet)
    values = {
        *gaps,
        *(source if isinstance(source, tuple) else (v for r in source.rows for v in r)),
    }
    scale = math.lcm(*(value.denominator for value in values))
    if (largest := max(map(abs, values))) * scale > LARGEST_VALUE:
        raise OptionError(
            f"A score or cost of {plain(largest)} is too large: with these decimals the limit is "
            f"{LARGEST_VALUE // scale:,}. Divide them all by one factor."
        )

    settings: dict[str, Any] = {
        "mode": model.mode,
        "free_ends": list(model.free_ends or ()),
        "preset": preset.name,
        "gap_open": plain(gaps[0]),
        "gap_extend": plain(gaps[1]),
        "band": model.band,
        "alphabet": alphabet.name,
        "strand": model.strand,
        "identity": model.identity,
    }
    lacking: frozenset[int] = frozenset()
    stand_in = None
    if isinstance(source, tuple):
        match, mismatch = source
        same = np.eye(len(alphabet.letters), dtype=bool)
        matrix = np.where(same, int(match * scale), int(mismatch * scale)).astype(np.int32)
        settings |= {"match": plain(match), "mismatch": plain(mismatch)}
        name = f"match {plain(match)}, mismatch {plain(mismatch)}"
    else:
        matrix, lacking, stand_in = _by_code(source, alphabet, scale)
        if model.matrix is not None:
            rows = [[plain(value) for value in row] for row in source.rows]
            whole = {"letters": source.letters, "rows": rows}
            settings["matrix"] = source.name if source.built_in else whole
        name = source.name
    return Scheme(
        alphabet=alphabet,
        matrix=matrix,
        gap_open=int(gaps[0] * scale),
        gap_extend=int(gaps[1] * scale),
        scale=scale,
        local=model.mode == "local",
        free_ends=model._ends,
        band=model.band,
        lacking=lacking,
        stand_in=stand_in,
        substitution=name,
        settings=settings,
    )


def warn_of_odd_scoring(scheme: Scheme) -> None:
    if scheme.local and scheme.highest <= 0:
        warn(
            "No pair of letters scores above 0, so every local alignment is empty. "
            "Use --mode infix or --mode global."
        )
    if scheme.settings.get("mismatch", 0) > max(scheme.settings.get("match", 0), 0):
        warn("A mismatch scores more than a match. --mismatch is a score, so usually negative.")


def _gap_costs(model: Model, preset: Preset) -> tuple[Fraction, Fraction]:
    def cost(given: float | None, default: Fraction) -> Fraction:
        given = model.gap if given is None else given
        return default if given is None else exact("A gap cost", given)

    costs = cost(model.gap_open, preset.gap_open), cost(model.gap_extend, preset.gap_extend)
    check_gaps(*map(plain, costs))
    return costs


def _substitution(
    model: Model, preset: Preset, alphabet: Alphabet
) -> Matrix | tuple[Fraction, Fraction]:
    """A matrix, or the scores of a match and a mismatch."""
    matrix: Matrix | None = model.matrix
    if matrix is None and model.match is None and model.mismatch is None:
        if alphabet is not TEXT and preset.alphabet not in (None, alphabet):
            raise OptionError(f"--preset {preset.name} is not for {alphabet.name}. Drop one.")
        matrix = preset.matrix(alphabet)
    if matrix is not None:
        meant_for = alphabet_of_matrix(matrix.letters)
        if matrix.built_in and alphabet not in (TEXT, meant_for):
            raise OptionError(f"{matrix.name} is not for {alphabet.name}. Drop --alphabet.")
        return matrix
    match = preset.match if model.match is None else model.match
    mismatch = preset.mismatch if model.mismatch is None else model.mismatch
    if match is None or mismatch is None:
        raise OptionError(
            f"The {preset.name} preset scores by a matrix. "
            "To replace it, give both --match and --mismatch."
        )
    return exact("--match", match), exact("--mismatch", mismatch)


def _by_code(
    source: Matrix, alphabet: Alphabet, scale: int
) -> tuple[NDArray[np.int32], frozenset[int], str | None]:
    """The matrix with a row and a column for every code, the codes it lacks, and their stand-in."""
    places: dict[int, int] = {}
    # U shares T's code in nucleotide data, and T's row comes first.
    for place, letter in sorted(enumerate(source.letters), key=lambda item: item[1] in "Uu"):
        places.setdefault(alphabet.code(letter), place)
    places.pop(NO_CODE, None)
    wildcards = "NX" if alphabet is DNA else "X"
    stand_in = next((letter for letter in wildcards if alphabet.code(letter) in places), None)
    # Without a stand-in such letters are refused, so any row will do.
    fallback = places[alphabet.code(stand_in)] if stand_in else 0
    codes = range(len(alphabet.letters))
    order = [places.get(code, fallback) for code in codes]
    scaled = np.array([[int(value * scale) for value in row] for row in source.rows], np.int32)
    return scaled[np.ix_(order, order)], frozenset(codes) - places.keys(), stand_in
