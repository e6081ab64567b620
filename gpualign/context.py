"""What all the steps of one running job share."""

from dataclasses import dataclass
from functools import cached_property

from gpualign.backends.copies import WithoutCopies
from gpualign.backends.cpu.backend import CpuBackend, has_compiled_module
from gpualign.backends.dispatch import host_backend
from gpualign.backends.protocol import Aligning, Backend
from gpualign.backends.reference import NumpyBackend
from gpualign.evalues.search_space import SearchSpace
from gpualign.options import Options, Request
from gpualign.scoring.scheme import Scheme


@dataclass(frozen=True)
class Context:
    """A job's scoring, filters and back end. `space` is set if the job has E-values."""

    scheme: Scheme
    request: Request
    options: Options
    backend: Backend
    space: SearchSpace | None = None

    @cached_property
    def may_screen(self) -> bool:
        """Whether the job drops rows, and is one whose pairs a screen can rule out."""
        is_selective = bool(self.request.filters) or self.request.top is not None
        is_allowed = self.options.screen != "off" and self.scheme.translation is None
        return is_selective and is_allowed and has_compiled_module()

    @cached_property
    def host(self) -> Backend:
        """The back end for the work that only the host's back ends can do."""
        is_host = isinstance(self.backend, CpuBackend | NumpyBackend)
        return self.backend if is_host else host_backend(self.options)

    @cached_property
    def aligner(self) -> Aligning:
        """The back end. A job that may be screened also aligns copies of a pair only once."""
        return WithoutCopies(self.backend) if self.may_screen else self.backend
