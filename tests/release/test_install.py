"""Each way to install gives a package that works away from the checkout."""

import os
import subprocess
import sys

import pytest

from conftest import ROOT
from release.test_docker import copy_context

pytestmark = pytest.mark.slow
HAS_KERNELS = """
from gpualign.backends.cuda.variants import SELECT, kernels_folder
print(kernels_folder(), "select_rows" in SELECT.source)
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done


def install_and_run(requirement, folder, **environment):
    run(sys.executable, "-m", "venv", folder / "venv")
    programs = folder / "venv" / "bin"
    run(programs / "pip", "install", requirement, env=os.environ | environment)
    assert (
        "site-packages/gpualign/kernels True"
        in run(programs / "python", "-c", HAS_KERNELS, cwd=folder).stdout
    )
    done = run(
        programs / "gpualign",
        "all-vs-all",
        ROOT / "docs" / "simulated.fasta",
        "-o",
        "out.parquet",
        cwd=folder,
    )
    assert "Wrote 276 rows" in done.stderr
    return done.stderr


def test_a_wheel_built_from_the_sdist(tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    assert "numpy back end" not in install_and_run(wheel, tmp_path)


def test_a_git_url(tmp_path):
    assert "numpy back end" not in install_and_run(f"git+{ROOT.as_uri()}", tmp_path)


def test_the_context_of_a_docker_build(tmp_path):
    assert "numpy back end" not in install_and_run(copy_context(tmp_path / "context"), tmp_path)


def test_with_no_compiler_it_installs_and_says_so(tmp_path):
    messages = install_and_run(ROOT, tmp_path, CXX="false")
    assert (
        "Warning: Using the much slower numpy back end. The cpu back end was not compiled"
        in messages
    )
