"""One thread of the cpu back end beside one thread of each peer, with every score compared."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from gpualign.native import chosen_instruction_set

from timing import print_header, print_row, processor, race
from workloads import WORKLOADS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="holds the inputs that benchmarks/README.md lists"
    )
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()

    print(f"{processor()}, {chosen_instruction_set()}, best of {arguments.rounds}\n")
    print_header("workload", "GCUPS", "peers' GCUPS", "ratio to the fastest", "goal")
    for workload in map(WORKLOADS.__getitem__, arguments.only):
        inputs = workload.load(arguments.folder)
        runners = {name: partial(peer, inputs) for name, peer in workload.peers.items()}
        runners["ours"] = partial(workload.run, inputs, backend="cpu", threads=1)
        results = race(runners, arguments.rounds)
        seconds, table = results.pop("ours")
        for name, (_, scores) in results.items():
            if not np.array_equal(scores, table["score"].to_numpy()):
                raise SystemExit(f"{workload.name}: {name}'s scores differ from ours.")
        billions = workload.cells(inputs) / 1e9
        peers = "; ".join(f"{name} {billions / time:.2f}" for name, (time, _) in results.items())
        ratio = min(time for time, _ in results.values()) / seconds
        print_row(workload.name, f"{billions / seconds:.1f}", peers, f"{ratio:.1f}", workload.goal)


if __name__ == "__main__":
    main()
