"""Turns settings and an alphabet into a scheme."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpualign.errors import OptionError
from gpualign.scoring import alphabets
from gpualign.scoring.alphabets import DNA, NO_CODE, NUCLEOTIDES, PROTEIN, TEXT, Alphabet
from gpualign.scoring.ambiguity import matching
from gpualign.scoring.exact import exact, plain
from gpualign.scoring.gaps import A_FUNCTION, FINE_SCALE, GapCost
from gpualign.scoring.matrices import Matrix
from gpualign.scoring.presets import PRESETS, Preset, default_preset
from gpualign.scoring.scheme import LARGEST_VALUE, FrameCosts, LetterWarning, Scheme, Translation
from gpualign.scoring.settings import (
    FRAME_COSTS,
    Settings,
    free_ends_of,
    gaps_of_proteins,
    has_six_frames,
)

_FREE = GapCost("affine", (Fraction(0), Fraction(0)))


@lru_cache(maxsize=64)
def resolve(settings: Settings, alphabet: Alphabet) -> Scheme:
    preset = PRESETS[settings.preset] if settings.preset else default_preset(alphabet)
    if settings.strand == "both" and alphabet is not DNA and not settings.translate:
        raise OptionError(
            f"--strand both needs nucleotides, and this job's alphabet is {alphabet.name}. "
            "Drop it, or pass --alphabet dna."
        )
    if (frame_costs := _frame_costs(settings)) and (clashes := gaps_of_proteins(settings)):
        raise OptionError(
            f"--translate has a gap model of its own for DNA queries, so it cannot go with "
            f"{clashes[0]}. For the gaps of proteins, add --frameshift none."
        )
    gaps = _gap_cost(settings, preset)
    source = _substitution(settings, preset, alphabet)
    scores = source if isinstance(source, tuple) else chain(*source.rows)
    scale = _scale_for([*gaps.numbers, *frame_costs.values(), *scores])
    scale = scale if gaps.is_decimal else FINE_SCALE

    same = matching(alphabet, settings.ambiguity)
    missing_codes: frozenset[int] = frozenset()
    wildcard = letter_costs = translation = None
    if isinstance(source, tuple):
        matrix = np.where(same, int(source[0] * scale), int(source[1] * scale))
        name = "match {}, mismatch {}".format(*map(plain, source))
    else:
        is_of_costs = settings.costs is not None
        matrix, missing_codes, wildcard = _by_code(source, alphabet, scale, is_of_costs)
        name = source.name
    if settings.costs is not None:
        matrix, letter_costs = -matrix[:-1, :-1], np.array([matrix[:-1, -1], matrix[-1, :-1]])
    if settings.translate:
        scaled = {name: int(cost * scale) for name, cost in frame_costs.items()}
        bases = resolve(Settings(), DNA)
        costs = FrameCosts(**scaled) if scaled else None
        side = int(settings.translate == "targets")
        translation = Translation(settings.genetic_code or 1, side, bases, costs)
    (opening, extension), *short = gaps.pieces(scale) or [(0, 0)]
    return Scheme(
        alphabet=alphabet,
        matrix=matrix.astype(np.int32 if gaps.is_decimal else np.int64),
        gaps=gaps,
        gap_open=opening,
        gap_extend=extension,
        short_gap=short[0] if short else None,
        scale=scale,
        local=settings.mode == "local",
        free_ends=free_ends_of(settings),
        band=settings.band,
        missing_codes=missing_codes,
        wildcard=wildcard,
        substitution=name,
        matching=same,
        letter_warning=_letter_warning(settings, alphabet),
        settings=_as_keywords(settings, preset, alphabet, source, gaps),
        adjacent_gaps=settings.adjacent_gaps,
        ties=settings.ties,
        max_gaps=settings.max_gaps,
        letter_costs=letter_costs,
        translation=translation,
    )


def _letter_warning(settings: Settings, alphabet: Alphabet) -> LetterWarning | None:
    if settings.matrix or settings.match is not None or settings.mismatch is not None:
        return None
    if settings.preset == "blastp" and alphabet is PROTEIN:
        advice = (
            "BLAST scores them otherwise than the classic BLOSUM62 does. "
            "For its scores, add --matrix NCBI-BLOSUM62."
        )
        return LetterWarning("XBZJUO", False, advice)
    if settings.preset == "edit" and alphabet is DNA and settings.ambiguity is None:
        advice = (
            "Each matches only itself. Pass --ambiguity query to let it match the bases that it "
            "stands for, or --ambiguity literal to keep this."
        )
        return LetterWarning(NUCLEOTIDES[4:], True, advice)
    return None


def _scale_for(numbers: Iterable[Fraction]) -> int:
    values = set(numbers)
    scale = math.lcm(*(value.denominator for value in values))
    if (largest := max(map(abs, values))) * scale > LARGEST_VALUE:
        raise OptionError(
            f"A score or cost of {plain(largest)} is too large: with these decimals the limit is "
            f"{LARGEST_VALUE // scale:,}. Divide them all by one factor."
        )
    return scale


def _as_keywords(
    settings: Settings,
    preset: Preset,
    alphabet: Alphabet,
    source: Matrix | tuple[Fraction, Fraction],
    gaps: GapCost,
) -> dict[str, Any]:
    """Returns every resolved setting, as the keywords that would give this scheme again."""
    keywords = {
        name: getattr(settings, name)
        for name in ("mode", "band", "identity", "ties", "adjacent_gaps", "max_gaps")
    }
    keywords |= {
        "free_ends": list(settings.free_ends or ()),
        "preset": None if settings.costs else preset.name,
        "alphabet": alphabet.name,
        "strand": settings.strand or ("both" if settings.translate else "plus"),
    }
    if settings.ambiguity not in (None, "literal"):
        keywords["ambiguity"] = settings.ambiguity
    if isinstance(source, tuple):
        keywords |= {"match": plain(source[0]), "mismatch": plain(source[1])}
    elif settings.matrix or settings.costs:
        whole = {"letters": source.letters, "rows": [list(map(plain, row)) for row in source.rows]}
        keyword = "costs" if settings.costs else "matrix"
        keywords[keyword] = source.name if source.built_in else whole
    if settings.translate:
        keywords["translate"] = "targets" if settings.translate == "targets" else True
        costs = {name: plain(cost) for name, cost in _frame_costs(settings).items()}
        keywords["genetic_code"] = settings.genetic_code or 1
        keywords |= costs
        keywords.setdefault("frameshift", "none")
    if settings.gap_cost is not None:
        keywords["gap_cost"] = A_FUNCTION if gaps.function else gaps.option
    elif gaps is not _FREE:
        keywords |= dict(zip(("gap_open", "gap_extend"), map(plain, gaps.numbers), strict=True))
    return keywords


def _gap_cost(settings: Settings, preset: Preset) -> GapCost:
    def cost(given: float | None, default: Fraction) -> Fraction:
        given = settings.gap if given is None else given
        return default if given is None else exact("A gap cost", given)

    if _frame_costs(settings) or settings.costs or settings.max_gaps is not None:
        return _FREE
    affine = cost(settings.gap_open, preset.gap_open), cost(settings.gap_extend, preset.gap_extend)
    return settings.gap_cost or GapCost("affine", affine)


def _frame_costs(settings: Settings) -> dict[str, Fraction]:
    has_frameshifts = settings.translate and not has_six_frames(settings)
    given = {name: getattr(settings, name) for name in FRAME_COSTS if has_frameshifts}
    return {k: exact(k, FRAME_COSTS[k] if cost is None else cost) for k, cost in given.items()}


def _substitution(
    settings: Settings, preset: Preset, alphabet: Alphabet
) -> Matrix | tuple[Fraction, Fraction]:
    """Returns a matrix, or the scores of a match and a mismatch."""
    matrix: Matrix | None = settings.matrix or settings.costs
    if matrix is None and settings.match is None and settings.mismatch is None:
        if alphabet is not TEXT and preset.alphabet not in (None, alphabet):
            raise OptionError(f"--preset {preset.name} is not for {alphabet.name}. Drop one.")
        matrix = preset.matrix(alphabet, settings.ambiguity in (None, "literal"))
    if matrix is not None:
        meant_for = alphabets.alphabet_of_matrix(matrix.letters)
        if matrix.built_in and alphabet not in (TEXT, meant_for):
            raise OptionError(f"{matrix.name} is not for {alphabet.name}. Drop --alphabet.")
        return matrix
    match = preset.match if settings.match is None else settings.match
    mismatch = preset.mismatch if settings.mismatch is None else settings.mismatch
    if match is None or mismatch is None:
        raise OptionError(
            f"The {preset.name} preset scores by a matrix. "
            "To replace it, give both --match and --mismatch."
        )
    return exact("--match", match), exact("--mismatch", mismatch)


def _by_code(
    source: Matrix, alphabet: Alphabet, scale: int, with_gap: bool
) -> tuple[NDArray[np.int64], frozenset[int], str | None]:
    """Returns a matrix over all the codes, the codes that it lacked, and their wildcard.

    `with_gap` adds the row and the column for `-`.
    """
    indices: dict[int, int] = {}
    # U shares T's code in nucleotide data, and T's row comes first.
    for index, letter in sorted(enumerate(source.letters), key=lambda item: item[1] in "Uu"):
        if not (with_gap and letter == "-"):
            indices.setdefault(alphabet.code(letter), index)
    indices.pop(NO_CODE, None)
    wildcards = "NX" if alphabet is DNA else "X"
    wildcard = next((letter for letter in wildcards if alphabet.code(letter) in indices), None)
    # Without a stand-in such letters are refused, so any row will do.
    fallback = indices[alphabet.code(wildcard)] if wildcard else 0
    codes = range(len(alphabet.letters))
    order = [indices.get(code, fallback) for code in codes]
    rows = [[each.numerator * scale // each.denominator for each in row] for row in source.rows]
    scaled = np.array(rows, np.int64)
    order += [source.letters.index("-")] if with_gap else []
    return scaled[np.ix_(order, order)], frozenset(codes) - indices.keys(), wildcard
