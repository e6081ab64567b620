"""The settings that only `cluster` and `split` have, checked once when they are made."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

from gpualign.checks import check_choice, column_names, finite, listed, whole_number
from gpualign.errors import OptionError
from gpualign.formats.inputs import Source
from gpualign.formats.readers.columns import Column
from gpualign.scoring.settings import set_field
from gpualign.vocabulary import Columns, Method, Order

_USUAL = {"train": 0.8, "valid": 0.1, "test": 0.1}


@dataclass(frozen=True, kw_only=True)
class Clustering:
    """The settings of `cluster`.

    Args:
        method: `greedy` links every member to its representative. With `components`, a chain of
            links is enough.
        order: Representatives are chosen by `length`, which is the default, by `abundance` or in
            the order of the `input`.
        abundance_column: The columns whose sum is the abundance, in place of `;size=N` in the ids.
        clusters: An earlier result for the set, to be grown by the sequences of `add`.
        links: A stored `all_vs_all` of the set, to take the links from without aligning.
    """

    method: Method = "greedy"
    order: Order | None = None
    abundance_column: Columns | None = None
    clusters: Source | None = None
    links: Source | None = None

    def __post_init__(self) -> None:
        check_choice("--method", self.method, Method)
        set_field(self, "order", self.order or ("abundance" if self.abundance_column else "length"))
        check_choice("--order", self.order, Order)
        if self.abundance_column and self.order != "abundance":
            raise OptionError("--abundance-column is for --order abundance. Drop one of them.")

    @property
    def abundances(self) -> list[Column]:
        flag, given = "--abundance-column", self.abundance_column
        return [Column(name, flag) for name in (column_names(flag, given) if given else ())]


@dataclass(frozen=True, kw_only=True)
class Splitting:
    """The settings of `split`.

    Args:
        fractions: Each part's name and share, by default `train=0.8,valid=0.1,test=0.1`.
        folds: The number of equal parts, named from 0, in place of `fractions`.
        label_column: Each class of this column, or of these, gets the same fractions.
        together: The rows that agree in this column, or in these, stay in one part.
        tolerance: The share by which a part may miss its size.
        no_drop: Whether to keep every sequence, even if the parts then miss their sizes.
        seed: The seed with which the split is drawn.
    """

    fractions: str | Mapping[str, float] | None = None
    folds: int | None = None
    label_column: Columns | None = None
    together: Columns | None = None
    tolerance: float = 0.02
    no_drop: bool = False
    seed: int = 0
    links: Source | None = None

    def __post_init__(self) -> None:
        whole_number("--seed", self.seed, 0)
        if not 0 <= finite("--tolerance", self.tolerance) < 1:
            raise OptionError(
                f"--tolerance is {self.tolerance:g}. Give a share from 0 to 1, such as 0.02."
            )
        if self.folds is None:
            fractions = _USUAL if self.fractions is None else self.fractions
            set_field(self, "fractions", _parsed(fractions))
        elif self.fractions is not None:
            raise OptionError("Give --fractions or --folds, not both.")
        else:
            whole_number("--folds", self.folds, 2)

    @cached_property
    def shares(self) -> dict[str, float]:
        """Each part's name, with its share of the sequences."""
        if self.folds is None:
            return cast(dict[str, float], self.fractions)
        return {str(k): 1 / self.folds for k in range(self.folds)}

    @property
    def label(self) -> Column | None:
        return None if self.label_column is None else Column.of(self.label_column, "--label-column")

    @property
    def unit(self) -> Column | None:
        return None if self.together is None else Column.of(self.together, "--together")


def _parsed(fractions: object) -> dict[str, float]:
    if isinstance(fractions, Mapping):
        items = [(str(name), share) for name, share in fractions.items()]
    else:
        items = [str(each).partition("=")[::2] for each in listed("--fractions", fractions)]
    shares: dict[str, float] = {}
    for name, share in items:
        try:
            number = float(share)
        except (TypeError, ValueError):
            raise OptionError(
                f"--fractions has no number for {name!r}. Write it as train=0.8,test=0.2."
            ) from None
        # A name becomes that of a file, and some systems ignore case.
        is_taken = (name := name.strip()).lower() in map(str.lower, shares)
        if is_taken or not re.fullmatch(r"\w[\w.-]*", name):
            raise OptionError(f"--fractions names a part {name!r}. Give each one word of its own.")
        if not 0 < number <= 1:
            raise OptionError(
                f"--fractions gives {name} {number:g}. Give a share above 0, up to 1."
            )
        shares[name] = number
    if abs((total := sum(shares.values())) - 1) > 1e-6:
        raise OptionError(f"--fractions sum to {total:g}. Make them sum to 1.")
    total = total if abs(total - 1) > 1e-12 else 1
    return {name: share / total for name, share in shares.items()}
