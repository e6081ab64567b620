"""Warnings for a job whose result will be exact, but probably not what was meant."""

from collections.abc import Sequence

from gpualign.errors import warn
from gpualign.options import Options, Request, has_unbounded_identity
from gpualign.scoring.alphabets import DNA, NUCLEOTIDES, PROTEIN, TEXT, Alphabet, guess_alphabet
from gpualign.scoring.scheme import Scheme

_FEWEST_BASES = 12  # Fewer letters than this may well be a peptide, though all are among ACGT.
# One record of a set counts by itself only from this length, where chance is ruled out.
_FEWEST_ALONE = 50


def warn_of_mixed_letters(
    options: Options, scheme: Scheme, sides: Sequence[tuple[str, list[bytes]]]
) -> None:
    """Warns if the inputs seem to mix DNA and protein. `sides` are names and samples."""
    if options.alphabet != "auto" or scheme.alphabet is TEXT:
        return
    looks = [(name, _look(b"".join(sample), scheme)) for name, sample in sides]
    named = {kind: name for name, kind in looks}
    if scheme.translation:
        if looks[0][1] is PROTEIN or looks[-1][1] is DNA:
            warn(
                "--translate takes DNA as queries and protein as targets, and these look "
                "otherwise. Check their order."
            )
    elif DNA in named and PROTEIN in named:
        warn(
            f"The inputs look like different alphabets: {named[DNA]} like DNA, and "
            f"{named[PROTEIN]} like protein. "
            f"Both are scored as {scheme.alphabet.name}. For DNA against protein, pass "
            f"--translate. "
            "If both are of one kind, as with inosine in a primer, name it with --alphabet."
        )
    elif DNA in named and scheme.alphabet is PROTEIN and all(kind is DNA for _, kind in looks):
        warn(
            f"{named[DNA]} looks like DNA, and is scored as protein by {scheme.substitution}. "
            "Drop that scoring, or confirm it with --alphabet protein."
        )
    else:
        for name, sample in sides:
            if _is_mixed([each for each in sample if len(each) >= _FEWEST_ALONE], scheme):
                warn(
                    f"{name} looks like a mix of DNA and protein, and all of it is scored as "
                    f"{scheme.alphabet.name}. Part the two, or confirm one with --alphabet."
                )


def _is_mixed(sample: list[bytes], scheme: Scheme) -> bool:
    has_others = bool(b"".join(sample).translate(None, b"ACGTUNacgtun"))
    return has_others and {_look(each, scheme) for each in sample} >= {DNA, PROTEIN}


def _look(letters: bytes, scheme: Scheme) -> Alphabet | None:
    """Returns the alphabet that some letters look like, or None if they could be either."""
    letters = letters.upper()
    if guess_alphabet(letters) is DNA:
        has_every_base = all(base in letters.replace(b"U", b"T") for base in b"ACGT")
        return DNA if has_every_base and len(letters) >= _FEWEST_BASES else None
    # A primer can be mostly ambiguity codes, which is no matter where it is scored as DNA.
    is_primer = not letters.translate(None, NUCLEOTIDES.encode() + b"UX")
    return None if is_primer and (scheme.alphabet is DNA or scheme.translation) else PROTEIN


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
