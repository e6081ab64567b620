"""Warnings for a job whose result will be exact, but probably not what was meant."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain

from gpualign.context import Context
from gpualign.errors import warn
from gpualign.options import Options, Request, has_unbounded_identity
from gpualign.scoring.alphabets import (
    DNA,
    NUCLEOTIDES,
    PROTEIN,
    TEXT,
    Alphabet,
    background,
    beyond_bases,
    guess_alphabet,
)
from gpualign.scoring.scheme import Scheme
from gpualign.scoring.settings import known_alphabet

_FEWEST_BASES = 12  # Fewer letters than this may well be a peptide, though all are among ACGT.
# One record of a set counts by itself only from this length, where chance is ruled out.
_FEWEST_ALONE = 50
_NO_CODE_OF_BASES = re.compile(f"[^U{NUCLEOTIDES}]".encode(), re.IGNORECASE)
_LETTERS_SEEN = 2000  # So many of a record tell as much as more would.
_LONGEST_STUB = 60


def warn_of_mixed_letters(
    options: Options, scheme: Scheme, sides: Sequence[tuple[str, list[bytes]]], may_translate: bool
) -> None:
    """Warns if the inputs seem to mix DNA and protein, or could be either.

    `sides` are names and samples.
    """
    if options.alphabet != "auto" or scheme.alphabet is TEXT:
        return
    sides = [(name, [each[:_LETTERS_SEEN] for each in sample]) for name, sample in sides]
    looks = [(name, _look(b"".join(sample), scheme)) for name, sample in sides]
    named = {kind: name for name, kind in looks}
    if scheme.translation:
        (dna, first), (protein, second) = looks[:: -1 if scheme.translates_targets else 1]
        if first is PROTEIN or second is DNA:
            warn(
                f"--translate reads {dna} as DNA and {protein} as protein, and they look "
                "otherwise. Give one of each kind, or drop it."
            )
    elif DNA in named and PROTEIN in named:
        remedy = "Give files of one kind, such as each genome's proteins (.faa)."
        remedy = "For DNA against protein, pass --translate." if may_translate else remedy
        warn(
            f"The inputs look like different alphabets: {named[DNA]} like DNA, and "
            f"{named[PROTEIN]} like protein. "
            f"Both are scored as {scheme.alphabet.name}. {remedy} "
            "If both are of one kind, as with inosine in a primer, name it with --alphabet."
        )
    elif DNA in named and scheme.alphabet is PROTEIN and all(kind is DNA for _, kind in looks):
        warn(
            f"{named[DNA]} looks like DNA, and is scored as protein by {scheme.substitution}. "
            "Drop that scoring, or confirm it with --alphabet protein."
        )
    elif not known_alphabet(options) and _is_unsure(b"".join({*chain(*(e for _, e in sides))})):
        warn(
            f"The sequences are taken for {'DNA' if scheme.alphabet is DNA else 'protein'}, but "
            "their letters could be bases or amino acids, and beside other sequences they may be "
            "scored otherwise. To settle that, pass --alphabet dna, or pass --alphabet protein."
        )
    else:
        for name, sample in sides:
            if _is_mixed(tuple(each for each in sample if len(each) >= _FEWEST_ALONE), scheme):
                warn(
                    f"{name} looks like a mix of DNA and protein, and all of it is scored as "
                    f"{scheme.alphabet.name}. Part the two, or confirm one with --alphabet."
                )


def _is_unsure(letters: bytes) -> bool:
    """Says whether the guess hangs on a few ambiguity codes, which are amino acids too."""
    if _NO_CODE_OF_BASES.search(letters, 0, _FEWEST_ALONE):  # This spares proteins a longer look.
        return False
    if not (codes := beyond_bases(letters)) or _NO_CODE_OF_BASES.search(codes):
        return False
    if guess_alphabet(letters) is DNA:
        return not _look_like_bases(letters)
    return _look_like_bases(letters) and 2 * len(codes) <= len(letters)


def _look_like_bases(letters: bytes) -> bool:
    has_every_base = all(any(e in letters for e in base) for base in (b"Aa", b"Cc", b"Gg", b"TtUu"))
    return has_every_base and len(letters) >= _FEWEST_BASES


@lru_cache(maxsize=4)  # A prepared set has the same sample in every call.
def _is_mixed(sample: tuple[bytes, ...], scheme: Scheme) -> bool:
    has_others = bool(beyond_bases(b"".join(sample)).translate(None, _codes_of_dna(scheme)))
    return has_others and {_look(each, scheme) for each in sample} >= {DNA, PROTEIN}


@lru_cache(maxsize=4)
def _look(letters: bytes, scheme: Scheme) -> Alphabet | None:
    """Returns the alphabet that some letters look like, or None if they could be either."""
    if guess_alphabet(letters) is DNA:
        return DNA if _look_like_bases(letters) else None
    return PROTEIN if beyond_bases(letters).translate(None, _codes_of_dna(scheme)) else None


def _codes_of_dna(scheme: Scheme) -> bytes:
    """A primer can be mostly ambiguity codes, which is no matter where it is scored as DNA."""
    return (NUCLEOTIDES.encode() + b"X") * bool(scheme.alphabet is DNA or scheme.translation)


def warn_of_short_identities(scheme: Scheme, request: Request) -> None:
    flag = "reach --min-identity" if request.min_identity else "lead under --rank-by identity"
    if (request.min_identity or request.rank_by == "identity") and has_unbounded_identity(
        scheme, request
    ):
        warn(
            f"In {scheme.settings['mode']} mode a few letters alone can {flag}, so "
            f"unrelated pairs pass. "
            "Add --min-coverage, or use --identity shorter or --mode global."
        )


def longest_stub(context: Context, letters: int) -> int:
    """Returns the length up to which a sequence is linked by chance, somewhere in so many letters.

    That is -1 unless a link may lie anywhere in the longer sequence. It errs on the short side:
    gaps are left out, and so are poor matches, which the best alignment need not be.
    """
    scheme, request, shares = context.scheme, context.request, background(context.scheme.alphabet)
    is_bounded = (request.min_score or 0) > 0 or request.max_evalue is not None
    is_bounded |= bool(request.min_coverage) and request.coverage_of in ("both", "target")
    is_free = scheme.local or {"target-start", "target-end"} <= set(scheme.free_ends)
    is_known = has_unbounded_identity(scheme, request) or scheme.settings["identity"] == "full"
    if shares is None or is_bounded or is_known or not is_free:
        return -1
    match = float((shares**2).sum())

    def chance(length: int) -> float:
        size = math.ceil(length * (request.min_coverage or 1)) if scheme.local else length
        most = size * (1 - max(request.min_identity or 0, 0.8))
        if request.max_distance is not None:
            most = min(request.max_distance, size * (1 - (request.min_identity or 0)))
        terms = range(int(most + 1e-9) + 1)
        return sum(math.comb(size, k) * (1 - match) ** k * match ** (size - k) for k in terms)

    return next((k - 1 for k in range(1, _LONGEST_STUB) if chance(k) * letters < 1), _LONGEST_STUB)


def warn_of_stubs(what_happened: str) -> None:
    warn(
        f"{what_happened} so short that it matches unrelated ones by chance. Leave such sequences "
        "out, or compare whole sequences with --mode global."
    )
