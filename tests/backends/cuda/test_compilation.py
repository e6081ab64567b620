"""NVRTC compiles every kernel for every architecture, into loops as tight as promised."""

import pytest

from gpualign.backends.cuda.variants import SELECT, every_variant, kernels_folder

from backends.cuda import report
from backends.cuda.nvrtc import ARCHITECTURES, compile_kernel

CEILINGS = {
    "block-score": (6.1, 6.1, 4.5, 6.0),
    "pair-score": (8, 8, 6.2, 8),
    "traceback": (11.5, 11.5, 11.5, 11.5),
    "int32-score": (13, 13, 8.5, 13),
}


@pytest.mark.parametrize(
    ("arch", "variant"),
    [(arch, each) for arch in ARCHITECTURES for each in every_variant(arch)],
    ids=str,
)
@pytest.mark.quick(len(ARCHITECTURES))
def test_every_kernel_compiles_and_fits_its_thread_block(arch, variant):
    compiled = compile_kernel(variant.source, variant.expression, arch)
    assert "warning" not in compiled.log
    assert variant.threads <= min(compiled.most_threads, 2**16 // compiled.registers)


@pytest.mark.parametrize("mode", ["local", "global"])
@pytest.mark.parametrize("role", CEILINGS)
@pytest.mark.quick(2)
def test_inner_loops_stay_within_their_ceilings(role, mode):
    for arch, ceiling in zip(report.PROCESSORS, CEILINGS[role], strict=True):
        row = report.measure(role, arch, mode)
        assert 2 < row["instructions_per_cell"] <= ceiling, row
        assert row["spill_bytes"] == 0, row


def test_most_computed_cells_are_real(data):
    assert 0.75 <= report.real_share(data / "proteins.fasta", 90) < 1


def test_the_source_that_cupy_hashes_holds_every_header():
    assert "#include" not in SELECT.source
    recurrence = (kernels_folder() / "recurrence.h").read_text()
    assert SELECT.source.count(recurrence.partition("#pragma once\n")[2]) == 1
