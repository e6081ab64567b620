"""build_wheel.py FOLDER SETS: builds this checkout's editable wheel into FOLDER/wheel-SETS.

SETS is a value of GPUALIGN_SETS in kernels/CMakeLists.txt. All share the objects in FOLDER/objects.
"""

import subprocess
import sys
import tomllib
from importlib import import_module, invalidate_caches
from pathlib import Path


def install(requirements: list[str]) -> None:
    if requirements:
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, *requirements], check=True)
        invalidate_caches()


def main(folder: Path, sets: str) -> None:
    system = tomllib.loads(Path("pyproject.toml").read_text())["build-system"]
    install(system["requires"])
    backend = import_module(system["build-backend"])
    settings = {"build-dir": str(folder / "objects"), "cmake.define.GPUALIGN_SETS": sets}
    install(backend.get_requires_for_build_editable(settings))
    backend.build_editable(str(folder / f"wheel-{sets}"), settings)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), sys.argv[2])
