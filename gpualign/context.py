"""What all the steps of one running job share."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpualign.backends.copies import WithoutCopies
from gpualign.backends.cpu.backend import CpuBackend
from gpualign.backends.dispatch import host_backend
from gpualign.backends.protocol import Aligning, Backend
from gpualign.native import has_compiled_module
from gpualign.options import Options, Request
from gpualign.scoring.scheme import Scheme
from gpualign.sequences.packed import Packed
from gpualign.sequences.profiles import Profiles
from gpualign.workers import Workers

if TYPE_CHECKING:
    from gpualign.evalues.search_space import SearchSpace


@dataclass(frozen=True)
class Context:
    """A job's scoring, filters, back end and threads. `space` is set if the job has E-values."""

    scheme: Scheme
    request: Request
    options: Options
    backend: Backend
    workers: Workers
    space: "SearchSpace | None" = None

    def against(self, size: tuple[Any, Any]) -> "Context":
        """Returns the context in which E-values refer to so many letters and targets.

        Those are two numbers, or two arrays with a number for each target.
        """
        is_by_target = isinstance(size[0], np.ndarray)
        space = self.space and replace(self.space, targets=size, is_by_target=is_by_target)
        return replace(self, space=space)

    def with_queries(self, queries: Packed) -> "Context":
        """Returns the context for these queries, which may be profiles."""
        if isinstance(queries, Profiles):
            return replace(self, scheme=queries.scored_by(self.scheme))
        return self

    def forget_sets(self) -> None:
        """Lets go of the sets that have been aligned so far, whose copies will not come again."""
        vars(self).pop("aligner", None)

    @cached_property
    def may_screen(self) -> bool:
        """Whether the job drops rows, and is one whose pairs a screen can rule out."""
        is_selective = bool(self.request.filters) or self.request.top is not None
        is_allowed = self.options.screen != "off" and self.scheme.scores_by_letter
        return is_selective and is_allowed and has_compiled_module()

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
        # Equal frames may be of DNA that differs in its length, and so in its floors.
        if self.options.screen == "off" or not self.scheme.scores_by_letter:
            return self.backend
        return WithoutCopies(self.backend, takes_lists=self.may_screen)
