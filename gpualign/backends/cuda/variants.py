"""The kernels that the host can ask for, and the source that each is compiled from."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from gpualign.scoring.scheme import Scheme

WARP = 32
COMPILER_OPTIONS = ("--std=c++17",)


@dataclass(frozen=True)
class Lane:
    """One of the number types of kernels/cuda/lanes.h."""

    name: str
    pairs_a_lane: int
    size: int  # in bytes
    entry: type[np.generic]  # of its matrix
    spans: tuple[int, int] = (0, 0)  # how many whole numbers it holds, outside local mode and in it
    pieces: int = 1  # of the gap cost

    def room(self, scheme: Scheme) -> int:
        """Returns the highest tilted score within the ceiling of Range in kernels/rules.h."""
        span = self.spans[scheme.local]
        margin = 5 * scheme.gap_open + 3 * scheme.gap_extend + scheme.highest - scheme.lowest
        return span - margin if 4 * margin <= span and scheme.band is None else -1

    @property
    def effort(self) -> int:
        """How many cells of a launch's limit one of its cells counts for."""
        return (self.size // 4) ** 2 * self.pieces

    @property
    def crossing_size(self) -> int:
        return 4 * self.size * self.pieces


HALF2 = Lane("Half2", 2, 4, np.float16, (4096, 2048))
FIFTEEN2 = Lane("Fifteen2", 2, 4, np.int16, (0x7BFF - 0x0400,) * 2)
SHORT2 = Lane("Short2", 2, 4, np.int16, (65535, 65535))
INT32 = Lane("Int32", 1, 4, np.int32)
INT64 = Lane("Int64", 1, 8, np.int32)
TWO_PIECE = Lane("TwoPiece", 1, 4, np.int32, pieces=2)
# Below this score_bound, 32 bits leave room for a band's minus infinity to drift.
INT32_BOUND = 2**28


Kernel = str  # It is one of the keys of _FILES.
TILE_COLUMNS = 8
_FILES = {
    "score_block": "blocks",
    "scan_block": "bits",
    "count_edits": "edits",
    "align_pairs": "pairs",
    "bound_pairs": "lower_bound",
    "fill_tiles": "tiles",
    "walk_tiles": "walks",
    "select_rows": "select",
}


def packed_lanes(kernel: Kernel, arch: int, local: bool, trace: bool) -> tuple[Lane, ...]:
    """Returns the narrow lane types that suit a kernel, the fastest first.

    DPX is one instruction only on sm_90 and sm_10x, and half2 has a maximum from sm_80 on. Its own
    sum saves an operation on a local floor, and on a profile's entry.
    """
    if arch < 80:
        return ()
    if kernel == "fill_tiles":
        return (FIFTEEN2,)
    if arch // 10 in (9, 10) and not trace:
        return (SHORT2,)
    return (HALF2, FIFTEEN2) if local or kernel == "score_block" else (FIFTEEN2,)


def relaxed_lane(arch: int) -> Lane:
    """Returns the lane type for upper bounds. One that overflows only lets its pair pass."""
    return (*packed_lanes("score_block", arch, local=True, trace=False), INT32)[0]


def column_counts(kernel: Kernel, lane: Lane) -> tuple[int, ...]:
    """Returns the strip widths that are compiled. Wider ones would spill registers."""
    if kernel == "fill_tiles" or lane in (INT64, TWO_PIECE):
        return (TILE_COLUMNS,)
    return (16, 24) if kernel == "score_block" and lane in (HALF2, SHORT2) else (16,)


@dataclass(frozen=True)
class Variant:
    """One instance of a kernel's template."""

    kernel: Kernel
    lane: Lane = INT32
    columns: int = TILE_COLUMNS
    local: bool = False
    trace: bool = False
    banded: bool = False
    relaxed: bool = False  # If so, it bounds local scores from above.

    @property
    def expression(self) -> str:
        second = self.relaxed if self.kernel == "score_block" else self.trace
        flags = [str(flag).lower() for flag in (self.local, second, self.banded)]
        every = [f"gpualign::{self.lane.name}", str(self.columns), *flags]
        counts = {"align_pairs": 5, "fill_tiles": 5, "score_block": 4, "walk_tiles": 2}
        arguments = ", ".join(every[: counts.get(self.kernel, 0)])
        return f"gpualign::{self.kernel}" + f"<{arguments}>" * bool(arguments)

    @property
    def source(self) -> str:
        return joined_source(f"cuda/{_FILES[self.kernel]}.cu")

    @property
    def threads(self) -> int:
        return {"score_block": 128, "align_pairs": 64}.get(self.kernel, WARP)

    @property
    def step_size(self) -> int:
        """The bytes of moves that a warp writes at each step."""
        return WARP * self.columns * self.lane.pairs_a_lane * self.lane.pieces // 2 * self.trace

    def __str__(self) -> str:
        return self.expression.replace("gpualign::", "")


SELECT, SCAN, LOWER_BOUND = Variant("select_rows"), Variant("scan_block"), Variant("bound_pairs")
EDITS = Variant("count_edits")
WALKS = {lane.pieces: Variant("walk_tiles", lane) for lane in (INT32, TWO_PIECE)}


def every_variant(arch: int) -> Iterator[Variant]:
    yield from (SELECT, SCAN, EDITS, LOWER_BOUND, *WALKS.values())
    lane = relaxed_lane(arch)
    for columns in column_counts("score_block", lane):
        yield Variant("score_block", lane, columns, local=True, relaxed=True)
    modes = ((True, False), (False, False), (False, True))
    for (local, banded), trace in product(modes, (False, True)):
        whole = [INT32, INT64] if banded else [INT32, INT64, TWO_PIECE]
        lanes: dict[Kernel, list[Lane]] = {"align_pairs": whole, "fill_tiles": whole}
        if not (trace or banded):
            lanes["score_block"] = [INT32]
        for kernel, choices in lanes.items():
            for lane in (*(() if banded else packed_lanes(kernel, arch, local, trace)), *choices):
                for columns in column_counts(kernel, lane):
                    yield Variant(kernel, lane, columns, local, trace, banded)


def kernels_folder() -> Path:
    """Finds the sources: inside the package when installed, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


@cache
def joined_source(name: str) -> str:
    """Returns a file with its headers in place, since CuPy's cache key covers only this text.

    The text is ASCII. NVRTC before 12.6.2 sets the locale to that, and CuPy then writes it to a
    file.
    """
    seen = set()

    def expand(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = (
            path.read_text("utf-8")
            .encode("ascii", "replace")
            .decode()
            .replace("#pragma once\n", "")
        )
        return re.sub(
            r'#include "(.+)"', lambda found: expand((path.parent / found[1]).resolve()), text
        )

    return expand(kernels_folder() / name)
