"""Warns of scorings that are valid, but seldom what was meant."""

from functools import lru_cache

from gpualign.errors import warn
from gpualign.scoring.alphabets import background
from gpualign.scoring.scheme import Scheme


def warn_of_odd_scoring(scheme: Scheme) -> None:
    for message in _messages(scheme):
        warn(f"Odd scoring: {message}")


@lru_cache(maxsize=64)
def _messages(scheme: Scheme) -> list[str]:
    found = []
    shares = background(scheme.alphabet)
    usual = scheme.matrix if shares is None else scheme.matrix[: len(shares), : len(shares)]
    if scheme.ends_anywhere and scheme.highest <= 0:
        found.append(
            "no pair of letters scores above 0, so every alignment is empty. "
            "Use --mode infix or --mode global."
        )
    elif scheme.local and shares is not None and (mean := shares @ usual @ shares) >= 0:
        found.append(
            f"a random pair of letters scores {mean / scheme.scale:.2g} on average, so local "
            "alignments grow through unrelated sequence. Lower the scores."
        )
    if scheme.settings.get("mismatch", 0) > max(scheme.settings.get("match", 0), 0):
        found.append(
            "a mismatch scores more than a match. --mismatch is a score, so usually negative."
        )
    if (
        scheme.has_gap_runs
        and scheme.adjacent_gaps == "separate"
        and -usual.min() > 2 * scheme.gaps.costs(1, scheme.scale)[1]
    ):
        found.append(
            f"a mismatch ({scheme.unscaled(int(usual.min())):g}) costs more than two gaps, so an "
            "insertion and a deletion take its place. --adjacent-gaps forbidden rules that out."
        )
    return found
