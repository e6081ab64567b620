"""Exact batch alignment of DNA, RNA and protein. The names listed here are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING

from gpualign.errors import (
    BackendError,
    GpualignError,
    GpualignWarning,
    InputError,
    OptionError,
    OutputError,
)

if TYPE_CHECKING:
    from gpualign import plot
    from gpualign.aligner import Aligner
    from gpualign.alignment import Alignment
    from gpualign.models.chains import Chain, best_chain
    from gpualign.models.identities import count_alignments, distance_to_similarity
    from gpualign.tables import Tables

__version__ = "0.1.0"
__all__ = [
    "Aligner",
    "Alignment",
    "BackendError",
    "Chain",
    "GpualignError",
    "GpualignWarning",
    "InputError",
    "OptionError",
    "OutputError",
    "Tables",
    "best_chain",
    "count_alignments",
    "distance_to_similarity",
    "plot",
]

# Imported on first use, so that `gpualign --help` does not wait for NumPy and Arrow.
_HOMES = {
    "Aligner": "gpualign.aligner",
    "Alignment": "gpualign.alignment",
    "Tables": "gpualign.tables",
    "Chain": "gpualign.models.chains",
    "best_chain": "gpualign.models.chains",
    "count_alignments": "gpualign.models.identities",
    "distance_to_similarity": "gpualign.models.identities",
}


def __getattr__(name: str) -> object:
    if name == "plot":
        return import_module("gpualign.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'gpualign' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
