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
from gpualign.version import VERSION

if TYPE_CHECKING:
    from gpualign import plot
    from gpualign.aligner import Aligner
    from gpualign.datasets.convert import convert
    from gpualign.datasets.sparse import to_sparse
    from gpualign.datasets.status import status
    from gpualign.datasets.stored import read_result
    from gpualign.formats.inputs import read
    from gpualign.job import Job
    from gpualign.models.chains import Chain, best_chain
    from gpualign.models.formulas import count_alignments, distance_to_similarity
    from gpualign.prepared_set import PreparedSet
    from gpualign.profile import Profile
    from gpualign.results.alignment import Alignment
    from gpualign.results.tables import Tables

__version__ = VERSION
__all__ = [
    "Aligner",
    "Alignment",
    "BackendError",
    "Chain",
    "GpualignError",
    "GpualignWarning",
    "InputError",
    "Job",
    "OptionError",
    "OutputError",
    "PreparedSet",
    "Profile",
    "Tables",
    "best_chain",
    "convert",
    "count_alignments",
    "distance_to_similarity",
    "plot",
    "read",
    "read_result",
    "status",
    "to_sparse",
]

# Imported on first use, so that `gpualign --help` does not wait for NumPy and Arrow.
_MODULES = {
    "Aligner": "gpualign.aligner",
    "Alignment": "gpualign.results.alignment",
    "Tables": "gpualign.results.tables",
    "Job": "gpualign.job",
    "PreparedSet": "gpualign.prepared_set",
    "Profile": "gpualign.profile",
    "read": "gpualign.formats.inputs",
    "convert": "gpualign.datasets.convert",
    "to_sparse": "gpualign.datasets.sparse",
    "status": "gpualign.datasets.status",
    "read_result": "gpualign.datasets.stored",
    "Chain": "gpualign.models.chains",
    "best_chain": "gpualign.models.chains",
    "count_alignments": "gpualign.models.formulas",
    "distance_to_similarity": "gpualign.models.formulas",
}


def __getattr__(name: str) -> object:
    if name == "plot":
        return import_module("gpualign.plot")
    if name not in _MODULES:
        raise AttributeError(f"module 'gpualign' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_MODULES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
