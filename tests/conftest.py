import gzip
import os
import random
import signal
import subprocess
import sys
import warnings
from collections import defaultdict
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from Bio import SeqIO
from hypothesis import HealthCheck, settings

from gpualign.backends.cpu.backend import CpuBackend, Strategy
from gpualign.cli.main import main
from gpualign.native import instruction_sets

from backends.native.piped import PipedBackend
from support.running import write_fasta
from support.samples import PROTEIN, mutated

ROOT = Path(__file__).parent.parent
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--native",
        help="a command that runs tests/backends/native/driver.cpp, in place of the modules",
    )
    parser.addoption(
        "--module", help="a build of kernels/cpu/module.cpp to use, such as _simd_avx2.so"
    )
    parser.addoption("--jobs", help="the seeds of the generated jobs to run, such as 0-4999")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Leaves `quick(n)` cases of a matrix quick, with as many values of each parameter as can be.

    The rest are slow. A real GPU runs them all.
    """
    matrices = defaultdict(list)
    for item in items:
        if item.get_closest_marker("quick") and not item.get_closest_marker("gpu"):
            matrices[item.function].append(item)
    for test, cases in matrices.items():
        count, seen = cases[0].get_closest_marker("quick").args[0], set()
        cases = [each for each in cases if not each.get_closest_marker("slow")]
        values = {e: {(k, repr(v)) for k, v in e.callspec.params.items()} for e in cases}
        # The first case is always quick. Ties go by lot, so that tests choose different ones.
        cases[1:] = random.Random(test.__name__).sample(cases[1:], len(cases[1:]))
        for _ in range(min(count, len(cases))):
            cases.remove(best := max(cases, key=lambda each: len(values[each] - seen)))
            seen |= values[best]
        for each in cases:
            each.add_marker("slow")


def pytest_configure(config):
    if path := config.getoption("--module"):
        name = f"gpualign.backends.cpu.{Path(path).stem}"
        sys.modules[name] = module_from_spec(spec := spec_from_file_location(name, path))
        spec.loader.exec_module(sys.modules[name])
        build = name.rpartition("_")[2]
        os.environ["GPUALIGN_SIMD"] = instruction_sets()[-1] if build == "baseline" else build


@pytest.fixture
def rng(request):
    return random.Random(request.node.name)


@pytest.fixture
def backends(request):
    command = request.config.getoption("--native")
    kind, builds = (PipedBackend, [command]) if command else (CpuBackend, instruction_sets())

    def make(*strategies, threads=1, memory=2**30):
        return [
            kind(build, threads, memory, each)
            for build in builds
            for each in strategies or Strategy
        ]

    return make


@pytest.fixture(scope="session")
def data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real sequences are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def real(data):
    def read(name):
        with (gzip.open if name.endswith(".gz") else open)(data / name, "rt") as file:
            return [str(record.seq).upper() for record in SeqIO.parse(file, "fasta")]

    return read


@pytest.fixture
def family(tmp_path, rng):
    ancestor = "".join(rng.choices(PROTEIN, k=70))
    family = [mutated(rng, PROTEIN, ancestor, 0.15)[rng.randrange(50) :] for _ in range(150)]
    write_fasta(tmp_path / "set.fa", {f"s{k}": each for k, each in enumerate(family[:24])})
    write_fasta(tmp_path / "queries.fa", family[24:35])
    pq.write_table(
        pa.table({"sequence": family[30:41]}), tmp_path / "queries.parquet", row_group_size=3
    )
    columns = {"query": family, "target": family[::-1], "weight": [[k] for k in range(150)]}
    pq.write_table(pa.table(columns), tmp_path / "pairs.parquet", row_group_size=16)
    return family


@pytest.fixture
def large_set(tmp_path, family, rng):
    """Writes `large.fa`, which needs several runs of slabs under `--memory 1M`."""
    letters = "".join(rng.choices(PROTEIN, k=40_000))
    strangers = [letters[k : k + 400] for k in range(len(letters) - 400)]
    write_fasta(tmp_path / "large.fa", [*family[:12], *strangers[::3], *family[12:24]])


@pytest.fixture
def cli(tmp_path):
    """Runs the command in a scratch folder, and checks its exit code."""

    def run(*arguments, code=0, **options):
        command = [sys.executable, "-m", "gpualign", *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, **options)
        assert "Traceback" not in done.stderr
        assert done.returncode == code, done.stderr
        return done

    return run


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """As `cli`, but in this process, which is much quicker."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*arguments, code=0):
        words = [word for each in arguments for word in str(each).split(" ")]
        monkeypatch.setattr(sys, "argv", ["gpualign", *words])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as exit:
            main()
        printed = capfd.readouterr()
        assert exit.value.code == code, printed.err
        return printed

    return run
