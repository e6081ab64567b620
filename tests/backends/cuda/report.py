"""Static counts for the CUDA kernels: what the compiler made of them, not how fast they run."""

import argparse
import json
import re
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import files
from pathlib import Path

import numpy as np

from gpualign.backends.cuda.blocks import plan_block
from gpualign.backends.cuda.geometry import cheapest, geometries_of
from gpualign.backends.cuda.stream import Limits
from gpualign.backends.cuda.variants import INT32, packed_lanes
from gpualign.backends.cuda.workspace import pair_array
from gpualign.backends.protocol import Task
from gpualign.formats.inputs import read
from gpualign.formats.reader import Reader
from gpualign.options import Options, scheme_for
from gpualign.sequences.encoder import Encoder
from gpualign.sequences.records import concatenated
from gpualign.sequences.work import Block

from backends.cuda.nvrtc import VERSION, compile_kernel

ROOT = Path(__file__).parents[3]
PROCESSORS = {80: 108, 89: 142, 90: 132, 120: 188}  # of the largest card of each
ROLES = {  # the kernel, whether it writes moves, and whether its lanes are packed
    "block-score": ("score_block", False, True),
    "pair-score": ("align_pairs", False, True),
    "traceback": ("align_pairs", True, True),
    "int32-score": ("score_block", False, False),
}


def protein_scheme(mode):
    return scheme_for(Options(mode=mode, preset="blastp"))


def chosen_variant(role, arch, mode):
    kernel, trace, packed = ROLES[role]
    lane = packed_lanes(kernel, arch, mode == "local", trace)[0] if packed else INT32
    geometries = geometries_of(kernel, lane, protein_scheme(mode), trace)
    ((geometry, _),) = cheapest(
        geometries, lambda _: 500, np.array([500]), np.array([10**5]), PROCESSORS[arch]
    )
    return geometry.variant


def loops(cubin):
    """The instructions from each backward branch's target to the branch."""
    (tool,) = (each.locate() for each in files("nvidia-cuda-nvdisasm") if each.name == "nvdisasm")
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(cubin)
        listing = subprocess.run(
            [tool, "-c", file.name], capture_output=True, text=True, check=True
        )
    instructions, labels = [], {}
    for label, instruction in re.findall(
        r"^(\.L\w+):|^\s+/\*\w+\*/\s+(.*?)\s*;", listing.stdout, re.M
    ):
        if label:
            labels[label] = len(instructions)
            continue
        instructions.append(instruction)
        if (branch := re.search(r"\bBRA\b.*\((\.L\w+)\)", instruction)) and branch[1] in labels:
            yield instructions[labels[branch[1]] :]


def measure(role, arch, mode="local"):
    """The steady state is the innermost loop that both shuffles and takes a strip's maxima."""
    variant = chosen_variant(role, arch, mode)
    compiled = compile_kernel(variant.source, variant.expression, arch)

    def count(loop, word):
        return sum(word in instruction for instruction in loop)

    waves = (
        each
        for each in loops(compiled.cubin)
        if count(each, "SHFL.UP") and count(each, "MNMX") >= variant.columns
    )
    loop = min(waves, key=len)
    # A step hands on H, D and a letter for each slot.
    steps, rest = divmod(count(loop, "SHFL.UP"), 2 + variant.lane.pairs_a_lane)
    assert not rest
    return {
        "role": role,
        "arch": f"sm_{arch}",
        "instructions_per_cell": round(
            len(loop) / (steps * variant.columns * variant.lane.pairs_a_lane), 3
        ),
        "registers": compiled.registers,
        "spill_bytes": compiled.spill_bytes,
    }


def real_share(path, arch):
    """Of the cells that an all-vs-all's launches compute, in batches of a hundred queries."""
    scheme = protein_scheme("local")
    packed = Encoder(scheme).prepared(concatenated(Reader(read(path)).sequences())).packed
    real = computed = 0
    for first in range(0, len(packed) - 1, 100):
        block = Block(range(len(packed))[first : first + 100], range(first + 1, len(packed)), 1)
        task = Task(scheme, packed, packed, block)
        plan = plan_block(task, arch, PROCESSORS[arch], Limits())
        # The few pairs that go as a list are counted at their worst: each alone in a thread block.
        widest = geometries_of(
            "align_pairs", packed_lanes("align_pairs", arch, True, False)[0], scheme
        )[-1]
        loose = pair_array(task, plan.loose)
        computed += (
            int(widest.steps(loose["m"], loose["n"]).sum()) * widest.width * widest.per_block
        )
        computed += block_cells(task, plan)
        real += block.cells(packed, packed)
    return real / computed


def block_cells(task, plan):
    """With the padding, the idle slots and the ramps of the wave."""
    lengths, total = task.targets.lengths[plan.targets], 0
    for launch in plan.launches:
        geometry, warps = launch.geometry, launch.geometry.variant.threads // 32
        per_warp = geometry.per_block // warps
        for each in launch.lists:
            rows = lengths[each["first_target"] :][: each["count"] : per_warp]
            steps = geometry.steps(np.pad(rows, (0, -len(rows) % warps)), int(each["length"]))
            total += int(steps.sum()) * geometry.width * per_warp
    return total


def main():
    proteins = ROOT.parent / "shared" / "data" / "proteins.fasta"
    parser = argparse.ArgumentParser(prog="scripts/kernel-report", description=__doc__)
    parser.add_argument("--json", action="store_true", help="the local kernels alone")
    parser.add_argument(
        "--sequences",
        type=Path,
        default=proteins if proteins.exists() else None,
        help="proteins, for the share of real cells",
    )
    arguments = parser.parse_args()

    modes = ["local"] if arguments.json else ["local", "global"]
    wanted = [(role, arch, mode) for mode in modes for role in ROLES for arch in PROCESSORS]
    with ThreadPoolExecutor() as pool:
        rows = list(pool.map(lambda each: measure(*each), wanted))
    if arguments.json:
        print(json.dumps(rows, indent=2))
        return
    print(
        f"NVRTC {VERSION[0]}.{VERSION[1]}, 500-residue proteins, affine gaps. "
        "Static counts, not timings.\n"
    )
    print("role         mode    arch    SASS/cell  registers  spilled  variant")
    for (role, arch, mode), row in zip(wanted, rows, strict=True):
        counts = (
            f"{row['instructions_per_cell']:9.2f}  {row['registers']:9}  {row['spill_bytes']:7}"
        )
        print(f"{role:12} {mode:7} {row['arch']:7} {counts}  {chosen_variant(role, arch, mode)}")
    if arguments.sequences:
        shares = ", ".join(
            f"sm_{arch} {real_share(arguments.sequences, arch):.1%}" for arch in PROCESSORS
        )
        print(f"\nReal cells in all-vs-all of {arguments.sequences.name}: {shares}")


if __name__ == "__main__":
    main()
