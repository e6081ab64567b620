"""Settings resolved for one alphabet: the integers that the back ends work with."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpualign.scoring.alphabets import COMPLEMENT_CODES, Alphabet
from gpualign.scoring.gaps import GapCost
from gpualign.scoring.settings import ALL_ENDS

# This is past the longest human chromosome, and two such lengths still fit 30 bits.
LONGEST_SEQUENCE = 300_000_000
# A path has at most 2 * LONGEST_SEQUENCE < 2^30 steps, each worth at most three such values once
# tilted. That keeps every score well above the back ends' minus infinity, -2^61.
LARGEST_VALUE = 2**28
NO_SCORE = -(2**61)


class FrameCosts(NamedTuple):
    """The scaled costs of the model with frameshifts."""

    gap_start: int
    gap_per_base: int
    gap_per_residue: int
    frameshift: int


class Translation(NamedTuple):
    """The model of DNA against protein."""

    genetic_code: int
    side: int  # The DNA is the queries (0) or the targets (1).
    bases: "Scheme"  # for reading that side
    costs: FrameCosts | None  # With none, each frame is aligned by itself.


class ProfileScores(NamedTuple):
    """What the kernels must know of the profiles that one side of a task is made of."""

    side: int  # They are the queries (0) or the targets (1).
    lowest: int
    highest: int


class LetterWarning(NamedTuple):
    """Letters that are scored as asked, but perhaps not as meant."""

    letters: str
    in_queries_alone: bool
    advice: str


@dataclass(frozen=True, eq=False)
class Scheme:
    """A scoring scheme: the substitution scores, the gap costs and the mode, as whole numbers."""

    alphabet: Alphabet
    matrix: NDArray[np.signedinteger]  # by code, query letters in rows; scaled like the gap costs
    gaps: GapCost
    gap_open: int  # these three stand for `gaps` in the kernels
    gap_extend: int
    short_gap: tuple[int, int] | None  # the same for the second of two pieces
    scale: int  # what the user's scores were multiplied by to become whole
    local: bool
    free_ends: tuple[str, ...]
    band: int | None
    missing_codes: frozenset[int]  # codes that the matrix has no row for
    wildcard: str | None  # the letter that those score as
    substitution: str
    matching: NDArray[np.bool_]  # by code, like the matrix: which pairs count as `=`
    letter_warning: LetterWarning | None
    settings: dict[str, Any]  # the options that give this scheme again
    adjacent_gaps: str = "separate"
    ties: str = "left"
    max_gaps: int | None = None
    letter_costs: NDArray[np.int64] | None = None  # by code: a row for I, and a row for D
    translation: Translation | None = None
    head_start: int = 0  # as kernels/rules.h explains
    profiles: ProfileScores | None = None  # With these, the matrix scores only `--positives`.

    @property
    def scores_by_letter(self) -> bool:
        """Whether equal letters score alike, as the screens and the savings on copies assume."""
        return self.translation is None and self.profiles is None

    def finer(self, scale: int) -> "Scheme":
        """Returns an affine scheme in which scores with this scale are whole too."""
        if (factor := math.lcm(scale, self.scale) // self.scale) == 1:
            return self
        names = "matrix", "gap_open", "gap_extend", "scale"
        return replace(self, **{name: getattr(self, name) * factor for name in names})

    @cached_property
    def in_kernels(self) -> bool:
        """Whether the shared recurrence covers it. If not, gpualign.models does."""
        if self.short_gap is None:
            return self.is_affine
        # In this order each piece has its use, and one gap is always cheaper than two that touch.
        ordered = self.gap_open > self.short_gap[0] > self.short_gap[1] > self.gap_extend
        return self._has_usual_gaps and ordered and self.band is None

    @cached_property
    def is_affine(self) -> bool:
        affine = self.gaps.kind == "affine" and self.gap_open >= self.gap_extend
        return self._has_usual_gaps and affine

    @cached_property
    def counts_edits(self) -> bool:
        """Whether a score is minus the number of edits between the path's ends."""
        costs_one = self.is_affine and self.gap_open == self.gap_extend == 1 and not self.local
        return costs_one and self.band is None and np.array_equal(self.matrix, self.matching - 1)

    @property
    def _has_usual_gaps(self) -> bool:
        return self.adjacent_gaps == "separate" and self.ties == "left" and self.has_gap_runs

    @property
    def has_gap_runs(self) -> bool:
        """Whether `gaps` alone prices each run of I or of D."""
        others = self.max_gaps, self.letter_costs, self.frame_costs
        return self.adjacent_gaps != "merged" and all(each is None for each in others)

    @property
    def frame_costs(self) -> FrameCosts | None:
        return self.translation and self.translation.costs

    @property
    def has_six_frames(self) -> bool:
        """Whether the frames of DNA are aligned as proteins, of which one strand has three."""
        return self.translation is not None and self.translation.costs is None

    @property
    def translates_targets(self) -> bool:
        """If so, the minus strand is the target's, and not the query's."""
        return self.translation is not None and self.translation.side == 1

    @cached_property
    def of_residues(self) -> "Scheme":
        """The scheme that the kernels get: for six frames, that of one frame against a protein."""
        settings = self.settings | {"strand": "plus"}
        return replace(self, translation=None, settings=settings) if self.has_six_frames else self

    @property
    def steps(self) -> tuple[int, int]:
        """How many letters of the query and of the target make one pair."""
        return (1, 1) if self.translation is None else (1, 3) if self.translation.side else (3, 1)

    @property
    def step(self) -> int:
        """The query's."""
        return self.steps[0]

    @property
    def strands(self) -> int:
        return 2 if self.settings["strand"] == "both" else 1

    @property
    def may_lack_path(self) -> bool:
        return self.band is not None or self.max_gaps is not None

    @cached_property
    def rules(self) -> NDArray[np.int64]:
        """The fields of Rules in kernels/rules.h."""
        ends = [end in self.free_ends for end in ALL_ENDS]
        band = -1 if self.band is None else min(self.band, LONGEST_SEQUENCE)
        gaps = [self.gap_open, self.gap_extend, *(self.short_gap or (0, 0))]
        fields = [*gaps, self.local, *ends, band, len(self.matrix)]
        fields += [self.lowest, self.highest, self.is_literal, self.ends_anywhere, self.head_start]
        return np.array([*fields, 1 + self.profiles.side if self.profiles else 0], np.int64)

    @cached_property
    def tables(self) -> NDArray[np.int32]:
        """The matrix and then `matching`, as the kernels read them."""
        return np.concatenate([self.matrix, self.matching]).astype(np.int32)

    @property
    def is_literal(self) -> bool:
        return "ambiguity" not in self.settings

    @property
    def ends_anywhere(self) -> bool:
        return self.settings["mode"] in ("local", "extend")

    @cached_property
    def lowest(self) -> int:
        return min(int(self.matrix.min()), self.profiles.lowest if self.profiles else 0, 0)

    @cached_property
    def highest(self) -> int:
        return max(int(self.matrix.max()), self.profiles.highest if self.profiles else 0, 0)

    @property
    def tilt(self) -> int:
        """What each step adds to a cell, so that extending a gap is free.

        See kernels/recurrence.h.
        """
        return 0 if self.local else self.gap_extend

    @cached_property
    def transposed(self) -> "Scheme":
        """The scheme that gives the same scores with query and target swapped."""
        swapped = dict(zip(ALL_ENDS, ALL_ENDS[2:] + ALL_ENDS[:2], strict=True))
        ends = tuple(swapped[end] for end in self.free_ends)
        profiles = self.profiles and self.profiles._replace(side=1 - self.profiles.side)
        matrix, matching = self.matrix.T.copy(), self.matching.T
        return replace(self, matrix=matrix, matching=matching, free_ends=ends, profiles=profiles)

    def least_peak(self, m: Any, n: Any) -> Any:
        """Returns the tilted score that a lane must hold for m by n letters, however unlike."""
        return (m + n) * self.tilt + self.head_start

    def highest_peak(self, m: Any, n: Any) -> Any:
        """Returns the highest tilted score that m by n letters can reach."""
        return self.least_peak(m, n) + np.minimum(m, n) * self.highest

    @property
    def costs_of_letters(self) -> NDArray[np.int64]:
        """`letter_costs`, or zeros where letters have no costs of their own."""
        none = np.zeros((2, len(self.matrix)), np.int64)
        return none if self.letter_costs is None else self.letter_costs

    @property
    def cost_of_shortest_gap(self) -> int:
        """The scaled cost of a gap of one letter, which with frameshifts is one residue."""
        if self.frame_costs is not None:
            return self.frame_costs.gap_start + self.frame_costs.gap_per_residue
        return self.gaps.costs(1, self.scale)[1]

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether a pair has the same score, on the same strand, whichever is the query."""
        matrix, ends, costs = self.matrix, set(self.free_ends), self.costs_of_letters
        tables = [matrix.T]
        if self.strands > 1:  # Swapping the two then also reverses and complements both.
            other = np.frombuffer(COMPLEMENT_CODES, np.uint8)[: len(matrix)]
            tables.append(matrix[np.ix_(other, other)])
            if (
                0 < len(ends) < len(ALL_ENDS)
                or self.letter_costs is not None
                or self.ends_anywhere != self.local
            ):
                return False
        has_even_ends = self.band is None and ends == set(self.transposed.free_ends)
        is_even = has_even_ends and self.scores_by_letter and np.array_equal(*costs)
        return is_even and all(np.array_equal(matrix, each) for each in tables)

    def score_bound(self, m: Any, n: Any) -> Any:
        """Returns a size that no score of an m by n table passes, as kernels/rules.h does."""
        step = max(self.highest, -self.lowest) + self.gap_open + self.gap_extend
        return self.head_start + (m + n + 2) * step

    @cached_property
    def usual_codes(self) -> bytes:
        """The codes below the first that the matrix lacks, or that calls for caution."""
        letters = self.letter_warning.letters if self.letter_warning else ""
        watched = map(self.alphabet.code, letters)
        return bytes(range(min([*self.missing_codes, *watched], default=len(self.matrix))))

    @property
    def is_distance(self) -> bool:
        return self.settings["preset"] == "edit" or self.letter_costs is not None

    def unscaled(self, score: Any) -> Any:
        return score if self.scale == 1 else score / self.scale

    def describe(self) -> str:
        mode = self.settings["mode"]
        if self.settings["free_ends"]:
            mode += f" with free {', '.join(self.settings['free_ends'])}"
        if self.band is not None:
            mode += f" in a band of {self.band}"
        letters = self.alphabet.name
        if self.translation is not None:
            dna = f"{('three', 'six')[self.strands - 1]} frames of " * self.has_six_frames + "dna"
            letters = (
                f"protein against {dna}" if self.translates_targets else f"{dna} against protein"
            )
        letters += "" if self.is_literal else f" (ambiguity {self.settings['ambiguity']})"
        return f"{mode}, {letters}, {self.substitution}, {self._describe_gaps()}"

    def _describe_gaps(self) -> str:
        touching = f" (touching gaps {self.adjacent_gaps})" * (self.adjacent_gaps != "separate")
        if self.frame_costs is not None:
            return (
                "a gap of b bases and r residues costs {gap_start} + {gap_per_base} * b + "
                "{gap_per_residue} * r, and a frameshift {frameshift} more"
            ).format_map(self.settings)
        if self.max_gaps is not None:
            return f"at most {self.max_gaps} free gaps{touching}"
        if self.letter_costs is not None:
            return f"each letter's own cost against a gap{touching}"
        return f"a gap of k costs {self.gaps.formula}{touching}"
