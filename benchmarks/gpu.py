"""Measures the host's share of whole GPU jobs, from file to file. Needs no GPU and no data.

`gpualign devices --benchmark` times a real GPU.
"""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpualign import Aligner, Job
from gpualign.backends.cuda.probe import DeviceInfo
from gpualign.backends.cuda.stream import Limits

from no_time import A100, H100, RTX_4090, NoTime
from simulated import families, of_lengths, random_proteins, reads_and_windows, write_fasta
from timing import print_header, print_row, processor

THREADS = 8  # a thread's own processor time does not depend on having that many cores
AMINO_ACIDS = b"ACDEFGHIKLMNPQRSTVWY"
# These are the instructions a cell, without and with moves, from `scripts/kernel-report`.
INSTRUCTIONS = {"align_pairs": (7, 11), "fill_tiles": (9, 13)}


def on_no_time(
    job: Callable[[Aligner], Job],
    answers: pa.Table,
    scratch: Path,
    mode: str,
    card: DeviceInfo = A100,
    **options: Any,
) -> tuple[NoTime, int]:
    """The device afterwards, and the pairs that were aligned."""
    with (device := NoTime(answers, card)).in_place():
        aligner = Aligner(mode=mode, backend="cuda", **{"threads": THREADS} | options)
        return device, job(aligner).write(scratch / "out.parquet", overwrite=True).pairs


def reads(scratch: Path, _: int) -> None:
    short, windows = reads_and_windows(500_000)
    table, path = pa.table({"query": short, "target": windows}), scratch / "reads.parquet"
    with pq.ParquetWriter(path, table.schema) as writer:
        for _ in range(8):
            writer.write_table(table)
    answers = Aligner(mode="infix", backend="cpu").pairs(short[:9999], windows[:9999])
    run = partial(on_no_time, answers=answers, scratch=scratch)

    device, pairs = run(lambda each: Job.pairs(each, path), mode="infix")
    most, every = (1e6 * how(device.seconds.values()) / pairs for how in (max, sum))
    print_row(
        "4 million short reads from Parquet, with alignments",
        f"{most:.2f} µs a pair on the busiest thread, and {every:.2f} on all",
    )
    long = families(200, b"ACGT", range(10_000, 10_001), 10**4, 0.1)
    device, _ = run(lambda each: Job.pairs(each, long[:100], long[100:]), mode="global")
    print_row("100 pairs of 10 kb, with alignments", launches_of(device))
    genome = families(1, b"ACGT", range(5 * 10**6, 5 * 10**6 + 1), 1, 0.01)
    device, _ = run(lambda each: Job.search(each, short[:100], genome), mode="infix")
    print_row("100 reads of 150 bases in 5 Mb, with alignments", launches_of(device))


def proteins(scratch: Path, _: int) -> None:
    every = families(12_000, AMINO_ACIDS, range(100, 600), 30, 0.5)
    write_fasta(path := scratch / "set.fasta", every)
    answers = Aligner(mode="local", backend="cpu").all_vs_all(every[:300])
    run = partial(on_no_time, answers=answers, scratch=scratch, mode="local")
    genomes = {f"g{k}": every[k::4] for k in range(4)}
    stream = random_proteins(200_000, 350)

    jobs: dict[str, Callable[[Aligner], Job]] = {
        "all-vs-all of 12,000 proteins, `--min-score`, alignments": partial(
            Job.all_vs_all, sequences=path, min_score=80
        ),
        "the same under an adjusted `--max-evalue`": partial(
            Job.all_vs_all, sequences=path, max_evalue=0.001
        ),
        "`best-hits` of the same, as four genomes": partial(Job.best_hits, genomes=genomes),
    }
    for name, job in jobs.items():
        device, pairs = run(job)
        print_row(name, f"{rate(device, pairs)} million pairs a second; {device.waits} waits")
    device, _ = run(
        lambda each: Job.purge(each, stream, every[:2000], min_identity=0.4), mode="global"
    )
    print_row(
        "`purge` of 200,000 proteins against 2,000, at 40%",
        f"{rate(device, len(stream) * 2000)} million pairs a second; {device.waits} waits",
    )
    rates = (
        f"{rate(*run(lambda each: Job.all_vs_all(each, path, report='score'), threads=k))} with {k}"
        for k in (1, 2, 4, THREADS)
    )
    print_row(
        "every score of the 12,000", f"million rows a second, by `--threads`: {', '.join(rates)}"
    )
    device, _ = run(
        lambda each: Job.search(each, every[:1], every * 50, min_score=80, report="score")
    )
    print_row(
        "a search in 200 MB of targets", f"pinned in pieces of {device.most_pinned / 2**20:.0f} MB"
    )


def titins(scratch: Path, seed: int) -> None:
    random = np.random.default_rng(seed)
    usual = of_lengths(protein_lengths(2000, random), AMINO_ACIDS, random)
    mixed = list(usual)
    for titin in of_lengths(random.integers(34_000, 36_000, 2), AMINO_ACIDS, random):
        mixed.insert(random.integers(2000), titin)
    answers = Aligner(backend="cpu").all_vs_all(usual[:100])
    for card in (H100, RTX_4090):
        slots = []
        for every in (usual, mixed):
            job = partial(Job.all_vs_all, sequences=every)
            device, _ = on_no_time(job, answers, scratch, "global", card)
            lengths = np.array(list(map(len, every)))
            slots.append(slots_of(device) / ((lengths.sum() ** 2 - (lengths**2).sum()) / 2))
        print_row(
            f"2,000 proteins and two titins, with alignments, on an {card.name}",
            f"{slots[1]:.1f} slots a cell, and {slots[0]:.1f} without the titins; {peaks(device)}",
        )


def million(scratch: Path, seed: int) -> None:
    """Takes the first 400 queries of the job, as a dataset's first part would."""
    random, count, tcups = np.random.default_rng(seed), 10**6, 4
    every = of_lengths(protein_lengths(count, random), AMINO_ACIDS, random)
    related = families(2000, AMINO_ACIDS, range(100, 600), 3, 0.5)
    answers = Aligner(mode="local", backend="cpu").all_vs_all(related[:500])
    for copies in (0, 0.1):
        for k in np.flatnonzero(random.random(count) < copies):
            every[k] = every[random.integers(count)]
        aligner = Aligner(mode="local", backend="cuda", threads=THREADS)
        with (device := NoTime(answers, H100)).in_place():
            run = Job.all_vs_all(aligner, every, min_score=80)._recipe.run()  # noqa: SLF001
            device.start_afresh()
            list(run.rows([range(400 * count)]))
        batches = sum(each.kernel == "select_rows" for each in device.launches)
        share = max(device.seconds.values()) / (run.tally.cells / (tcups * 1e12))
        letters = sum(map(len, every))
        sets = [size for size in device.uploads if size > letters / 2]
        print_row(
            f"all-vs-all of a million proteins, `--min-score`, with {copies:.0%} copies",
            f"{400 / batches:.0f} queries a batch; the busiest thread takes {share:.0%} of the "
            f"time of a GPU of {tcups} TCUPS; {len(sets)} upload of the set, and "
            f"{(sum(device.uploads) - sum(sets)) / batches / 1e6:.0f} MB for each batch",
        )


def long_pairs(scratch: Path, seed: int) -> None:
    random = np.random.default_rng(seed)
    sizes = random.integers(20_000, 100_001, 2500)
    queries, strangers = (of_lengths(each, b"ACGT", random) for each in (sizes, sizes[::-1]))
    answers = Aligner(mode="local", backend="cpu").pairs(["ACGT"], ["ACGT"])
    for report, memory in (("score", None), ("alignment", None), ("alignment", "4G")):
        job = partial(Job.pairs, queries=queries, targets=strangers, report=report)
        device, _ = on_no_time(job, answers, scratch, "local", RTX_4090, memory=memory)
        flags = f"`--report {report}{f' --memory {memory}' * bool(memory)}`"
        print_row(
            f"2,500 local pairs of 20 to 100 kb on an RTX 4090, {flags}",
            f"{len(device.launches):,} launches; {peaks(device)}; "
            f"{device.most_held / 2**30:.1f} GiB held",
        )


def protein_lengths(count: int, random: np.random.Generator) -> Any:
    """Has the mean and the spread of a eukaryote's proteins, without its few giants."""
    return random.lognormal(5.65, 0.65, count).astype(int).clip(30, 5000)


def slots_of(device: NoTime) -> float:
    """Models the launches of pairs and tiles as tests/backends/cuda/cost.py does a whole job."""
    warps, total = 8 * device.card.processors, 0.0
    for each in device.launches:
        instructions = INSTRUCTIONS.get(each.kernel, (0, 0))[each.has_moves] / 32
        total += max(each.cells / warps, each.longest) * instructions + 3000
    return total * warps * 32


def peaks(device: NoTime) -> str:
    cells = max(each.cells for each in device.launches) / device.card.processors
    steps = max(each.steps for each in device.launches)
    shares = cells / Limits.launch_cells, steps / Limits.warp_steps
    return "a launch has at most {:.0%} of its limit of cells and {:.0%} of steps".format(*shares)


def rate(device: NoTime, pairs: int) -> int:
    """Returns the millions of pairs a second that the busiest thread allows."""
    return round(pairs / max(device.seconds.values()) / 1e6)


def launches_of(device: NoTime) -> str:
    warps = np.mean([each.warps for each in device.launches])
    return f"{len(device.launches)} launches, of {warps:,.0f} warps on average"


def main() -> None:
    parts = {each.__name__: each for each in (reads, proteins, titins, million, long_pairs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seed", type=int, default=0, help="draws the inputs of the last three")
    arguments = parser.parse_args()
    print(f"{processor()}, over a GPU that takes no time: an A100, unless another is named\n")
    print_header("job", "the host's share")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.only:
            parts[name](Path(scratch), arguments.seed)


if __name__ == "__main__":
    main()
