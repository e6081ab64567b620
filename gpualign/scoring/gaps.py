"""What a gap of k letters costs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from gpualign.checks import finite
from gpualign.errors import OptionError
from gpualign.scoring.exact import exact, plain

# Costs that are no decimals are rounded to multiples of 1 / FINE_SCALE, about 2e-11. Sums are then
# exact in any order, so ties fall the same way on every back end.
FINE_SCALE = 10**4 * 2**22
A_FUNCTION = "a Python function"  # stands for one in a result's metadata
_CURVES = {"log": math.log, "sqrt": math.sqrt}
_COUNTS = {"two-piece": 4, "log": 2, "sqrt": 2, "table": None}


@dataclass(frozen=True, repr=False)
class GapCost:
    kind: str  # affine, two-piece, log, sqrt, table or function
    numbers: tuple[Fraction, ...] = ()
    function: Callable[[int], float] | None = None

    def __repr__(self) -> str:
        return repr(self.function or self.option)

    @property
    def option(self) -> str:
        return f"{self.kind}:{','.join(str(plain(number)) for number in self.numbers)}"

    @property
    def formula(self) -> str:
        numbers = list(map(plain, self.numbers))
        if self.kind in ("affine", "two-piece"):
            pieces = [
                f"{a} * k" if a == b else f"{a} + {b} * (k - 1)"
                for a, b in zip(numbers[::2], numbers[1::2], strict=True)
            ]
            return pieces[0] if self.kind == "affine" else f"min({', '.join(pieces)})"
        if self.kind in _CURVES:
            return f"{numbers[0]} + {numbers[1]} * {self.kind.replace('log', 'ln')}(k)"
        return "gap_cost(k)" if self.function else f"{', '.join(map(str, numbers))}, ..."

    @property
    def is_decimal(self) -> bool:
        return self.linear_from is not None

    @property
    def is_convex(self) -> bool:
        """Whether it is known that no letter costs more than the one before, the first apart."""
        return self.kind not in ("table", "function")

    @property
    def linear_from(self) -> int | None:
        """The length past which every further letter costs the same, if there is one."""
        if self.kind == "two-piece":
            open_1, extend_1, open_2, extend_2 = self.numbers
            crossing = (open_2 - open_1) / (extend_1 - extend_2) if extend_1 != extend_2 else 0
            return max(math.ceil(crossing), 0) + 1
        return {"affine": 1, "table": len(self.numbers)}.get(self.kind)

    def pieces(self, scale: int) -> list[tuple[int, int]]:
        """Returns each scaled opening and extension, that of long gaps first.

        Other kinds have none.
        """
        numbers = [int(each * scale) for each in self.numbers]
        pieces = zip(numbers[::2], numbers[1::2], strict=False)
        return sorted(pieces, reverse=True) if self.kind in ("affine", "two-piece") else []

    def costs(self, longest: int, scale: int) -> list[int]:
        """Returns the scaled cost of each length from 0."""
        if self.function is not None:
            return [0, *(round(self._called(k) * scale) for k in range(1, longest + 1))]
        numbers = [int(number * scale) for number in self.numbers]
        costs = [0]
        for k in range(1, longest + 1):
            if self.kind in _CURVES:
                # Rounding each step, not each sum, keeps the steps in falling order.
                curve = _CURVES[self.kind]
                rise = curve(k) - curve(k - 1) if k > 1 else curve(1)
                costs.append(costs[-1] + round(numbers[1] * rise) + numbers[0] * (k == 1))
            elif self.kind == "table":
                costs.append(numbers[k - 1] if k <= len(numbers) else 2 * costs[-1] - costs[-2])
            else:
                pieces = zip(numbers[::2], numbers[1::2], strict=True)
                costs.append(min(a + b * (k - 1) for a, b in pieces))
        return costs

    def at(self, size: int) -> float:
        if self.function:
            return float(self._called(size))
        return self.costs(size, FINE_SCALE)[-1] / FINE_SCALE

    def _called(self, k: int) -> Fraction:
        assert self.function is not None
        cost = finite(f"gap_cost({k})", self.function(k))
        if cost < 0:
            raise OptionError(f"gap_cost({k}) is {cost:g}. Gap costs are positive: drop the sign.")
        return Fraction(cost)


def parse_gap_cost(value: Any) -> GapCost:
    if isinstance(value, GapCost):
        return value
    if callable(value):
        return GapCost("function", function=value)
    kind, _, rest = str(value).partition(":")
    try:
        numbers = [float(word) for word in rest.split(",")]
    except ValueError:
        numbers = []
    if kind not in _COUNTS or not numbers or _COUNTS[kind] not in (None, len(numbers)):
        raise OptionError(
            f"--gap-cost is {value!r}. "
            "Give two-piece:O1,E1,O2,E2, log:D,E, sqrt:D,E or table:C1,C2,..."
        )
    if min(numbers) < 0 or (kind == "table" and numbers[-2:] != sorted(numbers[-2:])):
        raise OptionError(
            f"--gap-cost {value} makes some gap's cost negative. Gap costs are positive."
        )
    return GapCost(kind, tuple(exact("--gap-cost", number) for number in numbers))
