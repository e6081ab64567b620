"""Stands for `pyarrow.compute`, and imports it on first use, since that takes 40 ms.

Methods of arrays such as `cast`, `take` and `fill_null` import it too. A small job from FASTA to
Parquet calls none of them.
"""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    return getattr(import_module("pyarrow.compute"), name)
