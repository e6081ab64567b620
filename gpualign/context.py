"""What all the steps of one running job share."""

from functools import cached_property
from typing import TYPE_CHECKING, cast

from gpualign.backends.copies import WithoutCopies
from gpualign.backends.cpu.backend import CpuBackend
from gpualign.backends.dispatch import host_backend
from gpualign.backends.protocol import Aligning, Backend
from gpualign.frozen import frozen
from gpualign.native import has_compiled_module
from gpualign.options import Options, Request
from gpualign.results.selection import Floors
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed

if TYPE_CHECKING:
    from gpualign.evalues.search_space import SearchSpace


@frozen
class Context:
    """A job's scoring, filters and back end. `space` is set if the job has E-values."""

    scheme: Scheme
    request: Request
    options: Options
    backend: Backend
    space: "SearchSpace | None" = None

    @cached_property
    def may_screen(self) -> bool:
        """Whether the job drops rows, and is one whose pairs a screen can rule out."""
        is_selective = bool(self.request.filters) or self.request.top is not None
        is_allowed = self.options.screen != "off" and self.scheme.translation is None
        return is_selective and is_allowed and has_compiled_module()

    def floors(self, queries: Packed, targets: Packed) -> Floors | None:
        """Returns the scores below which a pair of these sets fails `--max-evalue`, if known."""
        limit = self.request.max_evalue
        if self.space is None or limit is None or self.options.screen == "off":
            return None
        if (key := (queries, targets)) not in (latest := vars(self).get("_floors", {})):
            latest = {key: self.space.floors(queries.lengths, targets.lengths, limit)}
            vars(self)["_floors"] = latest
        return cast(Floors | None, latest[key])

    @cached_property
    def host(self) -> Backend:
        """The back end for the work that only the host's back ends can do."""
        is_host = self.backend.name == "numpy" or isinstance(self.backend, CpuBackend)
        return self.backend if is_host else host_backend(self.options)

    @cached_property
    def aligner(self) -> Aligning:
        """The back end, which gets each pair's copies only once unless the screens are off.

        The pairs that a user lists are taken to differ, so only a screen's lists are searched.
        """
        if self.options.screen == "off":
            return self.backend
        return WithoutCopies(self.backend, takes_lists=self.may_screen)
