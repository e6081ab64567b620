"""pip can build from the files that `docker build` is given, and from no others."""

import os
import shutil
import subprocess
import sys
import zipfile

from conftest import ROOT


def copy_context(folder):
    """Follows a .dockerignore that leaves out everything, and then names what to take."""
    everything, *taken, caches = (ROOT / ".dockerignore").read_text().split()
    assert (everything, {each[0] for each in taken}, caches) == ("*", {"!"}, "**/__pycache__")
    folder.mkdir()
    for name in (each.removeprefix("!") for each in taken):
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, folder)
    return folder


def test_the_context_makes_a_wheel(tmp_path):
    """It skips the compiler, which takes minutes. test_install.py builds the same context whole."""
    pip = sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path
    done = subprocess.run(
        [*pip, copy_context(tmp_path / "context")],
        env=os.environ | {"SKBUILD_WHEEL_CMAKE": "false"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-2000:]
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {"gpualign/kernels/recurrence.h", "gpualign/evalues/karlin_altschul.tsv"} <= {*names}
    assert any(name.endswith("/LICENSE") for name in names)
