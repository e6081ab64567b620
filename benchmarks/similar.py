"""Times similar long pairs beside WFA2, with their paths, from Python and on one thread."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gpualign import Aligner, GpualignWarning

from timing import median_ratio, print_header, print_row, processor
from workloads import DNA, EDIT, Pairs, read_fasta

_BLASTN = {"preset": "blastn"}
_SCORINGS = {"`blastn` scores": _BLASTN, "edit distance": EDIT}
# Each has the number of pairs, their length and their divergence.
_ROWS = (400, 15_000, 0.001), (200, 15_000, 0.01), (10, 100_000, 0.01), (2, 1_000_000, 0.001)
_DIVERGENCES = 0.0001, 0.0003, 0.001, 0.003, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3
_TWO_PIECES = {"match": 2, "mismatch": -4, "gap_cost": "two-piece:6,2,25,1"}
_BASES = np.frombuffer(b"ACGT", np.uint8)


class Genome:
    """Gives pieces of a real genome, or random letters where that is too short."""

    def __init__(self, data: Path) -> None:
        self._letters = read_fasta(data / "pairs/hpylori_26695_E.fasta")[0]
        self.random = np.random.default_rng(0)

    def piece(self, size: int) -> str:
        if size > len(self._letters):
            return self.random.choice(_BASES, size).tobytes().decode()
        start = self.random.integers(len(self._letters) - size)
        return self._letters[start : start + size]

    def changed(self, text: str, divergence: float) -> str:
        """Makes substitutions, insertions and deletions in equal parts."""
        letters = np.frombuffer(text.encode(), np.uint8)
        luck = 3 * self.random.random(len(letters)) / divergence
        others = _BASES[
            (np.searchsorted(_BASES, letters) + self.random.integers(1, 4, len(luck))) % 4
        ]
        copies = 1 + (luck < 2) - 2 * (luck < 1)
        changed = np.repeat(np.where((luck >= 2) & (luck < 3), others, letters), copies)
        inserted = np.cumsum(copies)[copies == 2] - 1
        changed[inserted] = self.random.choice(_BASES, len(inserted))
        return changed.tobytes().decode()

    def pairs(self, count: int, size: int, divergence: float) -> Pairs:
        return [(query := self.piece(size), self.changed(query, divergence)) for _ in range(count)]


def ours(pairs: Pairs, options: dict[str, Any], **request: Any) -> list[int]:
    aligner = Aligner(**options, backend="cpu", threads=1)
    return aligner.pairs(*map(list, zip(*pairs, strict=True)), **request)["score"].to_pylist()


def wfa(pairs: Pairs, options: dict[str, Any], memory_mode: str) -> list[int]:
    import pywfa

    # These have the optimum of DNA's scores, with both lengths taken off.
    costs = {"mismatch": 5, "gap_opening": 5, "gap_extension": 3}
    costs = {"distance": "levenshtein"} if options is EDIT else costs
    aligner = pywfa.WavefrontAligner(span="end-to-end", memory_mode=memory_mode, **costs)
    found = [(aligner.wavefront_align(b, a), aligner.cigarstring)[0] for a, b in pairs]
    sizes = [(len(a) + len(b)) * (options is not EDIT) for a, b in pairs]
    return [size - abs(score) for score, size in zip(found, sizes, strict=True)]


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def beside_wfa(pairs: Pairs, options: dict[str, Any], rounds: int = 3) -> tuple[float, ...]:
    """Returns the ratio and the two times. WFA2 gets the quickest mode that fits in memory."""
    scores = ours(pairs, DNA if options is _BLASTN else options)  # WFA2 knows no ambiguous letter.
    lost = (len(pairs[0][0]) * 2 * (options is not EDIT)) - scores[0]
    modes = [
        partial(wfa, pairs, options, each) for each in ("biwfa", "high")[: 1 + (lost < 15_000)]
    ]
    peer = min(modes, key=seconds) if len(modes) > 1 else modes[0]

    def checked() -> None:
        if peer() != scores:
            raise SystemExit("WFA2's scores differ from ours.")

    return median_ratio(
        partial(seconds, checked), partial(seconds, partial(ours, pairs, options)), rounds
    )


def _name(count: int, size: int, divergence: float) -> str:
    return f"{count} of {size // 1000:,} kb, {100 * divergence:g}% apart"


def table(genome: Genome) -> None:
    print_header("pairs", "scoring", "WFA2's seconds", "ours", "ratio")
    for row in _ROWS:
        pairs = genome.pairs(*row)
        for name, options in _SCORINGS.items():
            ratio, peer, own = beside_wfa(pairs, options)
            print_row(_name(*row), name, f"{peer:.2g}", f"{own:.2g}", f"{ratio:.1f}")


def twins(genome: Genome) -> None:
    """Each time is over that of the same pairs, global and with paths."""
    names = "infix", "infix, in 2 kb more", "semiglobal", "local", "two-piece gaps", "scores alone"
    print_header("pairs", *names, "all-vs-all", "a gap of 2 kb", "5 runs of 100 N")
    for count, size, divergence in _ROWS:
        pairs = genome.pairs(count, size, divergence)
        flanked = [
            (a, genome.random.choice(_BASES, 1000).tobytes().decode().join(["", b, ""]))
            for a, b in pairs
        ]
        cut = [(a, b[: size // 3] + b[size // 3 + 2000 :]) for a, b in pairs]
        starts = range(0, size, size // 5)
        masked = [
            ("".join(a[k : k + size // 5 - 100] + "N" * 100 for k in starts), b) for a, b in pairs
        ]
        family = [
            genome.changed(pairs[0][0], divergence / 2) for _ in range(int((2 * count) ** 0.5) + 1)
        ]
        within = partial(Aligner(**_BLASTN, backend="cpu", threads=1).all_vs_all, family)
        share = count / len(within())
        runs = [
            partial(ours, pairs, _BLASTN | {"mode": "infix"}),
            partial(ours, flanked, _BLASTN | {"mode": "infix"}),
            *(partial(ours, pairs, _BLASTN | {"mode": each}) for each in ("semiglobal", "local")),
            partial(ours, pairs, _TWO_PIECES),
            partial(ours, pairs, _BLASTN, report="score"),
            within,
            *(partial(ours, each, _BLASTN) for each in (cut, masked)),
        ]
        plain = partial(seconds, partial(ours, pairs, _BLASTN))
        ratios = [
            median_ratio(partial(seconds, each), plain)[0] * (share if each is within else 1)
            for each in runs
        ]
        print_row(_name(count, size, divergence), *(f"{each:.1f}" for each in ratios))


def curves(genome: Genome, picture: Path | None = None) -> None:
    """Times pairs of 15 kb and of 100 kb at each divergence."""
    print_header("length", "scoring", "divergence", "WFA2's ms a pair", "ours", "ratio")
    found = {}
    for size, name in product((15_000, 100_000), _SCORINGS):
        for divergence in _DIVERGENCES:
            count = int(
                np.clip(3e5 / (size * divergence) ** 1.5 / 2, 1 + 15 * (size < 20_000), 3e6 / size)
            )
            pairs = genome.pairs(count, size, divergence)
            ratio, *times = beside_wfa(pairs, _SCORINGS[name], 3 if size * divergence < 2000 else 1)
            found[size, name, divergence] = times = [1000 * each / count for each in times]
            print_row(size, name, divergence, *(f"{e:.3g}" for e in times), f"{ratio:.1f}")
    if picture:
        _draw(found, picture)


def _draw(found: dict[tuple[int, str, float], list[float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((8, 3.4), layout="constrained")
    percents = [100 * each for each in _DIVERGENCES]
    for axes, name in zip(figure.subplots(1, 2, sharey=True), _SCORINGS, strict=True):
        for (k, tool), (size, line) in product(
            enumerate(("WFA2", "gpualign")), ((15_000, "-"), (100_000, "--"))
        ):
            times = [found[size, name, each][k] for each in _DIVERGENCES]
            axes.loglog(
                percents, times, line, color=f"C{1 - k}", label=f"{tool}, {size // 1000} kb"
            )
        axes.set(title=name.replace("`", ""), xlabel="divergence, in percent")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("milliseconds a pair")
    figure.axes[0].legend()
    figure.savefig(path, dpi=100)


def main() -> None:
    parts = {"table": table, "twins": twins, "curves": curves}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the inputs that benchmarks/README.md lists")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--picture", type=Path, help="gets a plot of the curves")
    arguments = parser.parse_args()
    parts["curves"] = partial(curves, picture=arguments.picture)
    warnings.simplefilter("ignore", GpualignWarning)  # The genome has a few ambiguous letters.
    print(processor())
    for name in arguments.only:
        print()
        parts[name](Genome(arguments.data))


if __name__ == "__main__":
    main()
