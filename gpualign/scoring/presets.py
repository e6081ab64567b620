"""The scorings that other tools made familiar."""

from dataclasses import dataclass
from fractions import Fraction

from gpualign.scoring.alphabets import DNA, PROTEIN, Alphabet
from gpualign.scoring.matrices import Matrix, blastn_matrix, built_in


@dataclass(frozen=True)
class Preset:
    name: str
    gap_open: Fraction
    gap_extend: Fraction
    match: int | None = None
    mismatch: int | None = None
    alphabet: Alphabet | None = None  # if it is meant for only one

    def matrix(self, alphabet: Alphabet, literal: bool) -> Matrix | None:
        """Returns the preset's matrix, or None where letters simply match or do not."""
        if self.match is None or self.mismatch is None:
            return built_in("EDNAFULL" if alphabet is DNA else "BLOSUM62")
        scores_codes = self.alphabet is alphabet and literal
        return blastn_matrix(self.match, self.mismatch) if scores_codes else None


PRESETS = {
    preset.name: preset
    for preset in (
        Preset("blastp", Fraction(12), Fraction(1), alphabet=PROTEIN),
        Preset("blastn", Fraction(7), Fraction(2), 2, -3, alphabet=DNA),
        Preset("emboss", Fraction(10), Fraction(1, 2)),
        Preset("edit", Fraction(1), Fraction(1), 0, -1),
    )
}


def default_preset(alphabet: Alphabet) -> Preset:
    return PRESETS["blastp" if alphabet is PROTEIN else "blastn"]
