"""Stands in for CuPy with an A100 that takes no time, so that the host's share can be measured.

Its kernels hand back answers drawn from some real ones, and its scans let no pair pass. The time
that it spends on that, on copies and on its memory is taken off the thread that spent it. The
short-lived threads of one stream count as one.
"""

import sys
import threading
import time
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
import pyarrow as pa

from gpualign.backends.cuda import backend, probe
from gpualign.backends.cuda.target_lists import TARGET_LIST
from gpualign.backends.cuda.tiles import WALKER
from gpualign.backends.cuda.workspace import PAIR
from gpualign.results.traces import PATH_FIELDS
from gpualign.scoring.scheme import NO_SCORE

A100 = probe.DeviceInfo(0, "no time", 80, 108, 40 * 2**30)


def _current_thread() -> object:
    thread = threading.current_thread()
    return thread.name if thread.name.startswith("gpualign stream") else thread


class NoTime:
    def __init__(self, answers: pa.Table) -> None:
        self.scores = answers["score"].to_numpy()
        cigars = [each.encode() for each in answers["cigar"].to_pylist()]
        self._sizes = np.array(list(map(len, cigars)))
        self._text = np.array(cigars).view(np.uint8).reshape(len(cigars), -1)
        self._paths = np.column_stack([*(answers[name] for name in PATH_FIELDS[:-1]), self._sizes])
        self.seconds: Counter[object] = Counter()  # of the processor, for each thread
        self.launches: list[tuple[str, int]] = []  # each one's kernel and warps
        self.waits = self.most_pinned = 0
        self._unused: list[Any] = []

    @contextmanager
    def in_place(self) -> Iterator[None]:
        device, run = self, threading.Thread.run

        def timed(thread: threading.Thread) -> None:
            run(thread)
            self.seconds[_current_thread()] += time.thread_time()

        class Buffer(np.ndarray):
            def set(self, source: Any, stream: Any) -> None:
                with device.for_free():
                    self[:] = source

            def get(self, stream: Any, out: Any, blocking: bool) -> None:
                with device.for_free():
                    out[:] = self

        class Stream(nullcontext[None]):
            def synchronize(self) -> None:
                device.waits += 1

        pool = SimpleNamespace(malloc=self._pinned, free_bytes=int, free_all_blocks=lambda: None)
        cupy = SimpleNamespace(
            empty=lambda size, kind: self._allocated(size, Buffer),
            zeros=lambda size, kind: self._allocated(size, Buffer),
            RawModule=lambda **_: SimpleNamespace(get_function=self._kernel),
            cuda=SimpleNamespace(
                Device=lambda number: SimpleNamespace(use=lambda: None),
                MemoryPool=lambda: pool,
                PinnedMemoryPool=lambda: pool,
                using_allocator=nullcontext,
                Stream=lambda non_blocking: Stream(),
                runtime=SimpleNamespace(memGetInfo=lambda: [A100.memory]),
            ),
        )
        with (
            patch.dict(sys.modules, cupy=cupy),
            patch.object(probe, "diagnose", lambda: (A100,)),
            patch.object(backend, "check_first_use", lambda *_: None),
            patch.object(threading.Thread, "run", timed),
            self._charged(1),
        ):
            backend.device_for.cache_clear()
            yield
        backend.device_for.cache_clear()

    def for_free(self) -> AbstractContextManager[None]:
        return self._charged(-1)

    @contextmanager
    def _charged(self, sign: int) -> Iterator[None]:
        began = time.thread_time()
        yield
        self.seconds[_current_thread()] += sign * (time.thread_time() - began)

    def _allocated(self, size: int, kind: type[np.ndarray]) -> Any:
        """Only kernels would touch the largest, which are scratch.

        CuPy's pool takes a buffer back at once, so the pages of unused ones are released here.
        """
        with self.for_free():
            self._unused.clear()
            buffer = (memory := np.zeros(size if size < 2**30 else 1, np.uint8)).view(kind)
            weakref.finalize(buffer, self._unused.append, memory)
            return buffer

    def _pinned(self, size: int) -> Any:
        """CuPy's come from a pool, so their pages are in place."""
        self.most_pinned = max(self.most_pinned, size)
        with self.for_free():
            return np.ones(size, np.uint8)

    def _kernel(self, expression: str) -> Callable[..., None]:
        name = expression.removeprefix("gpualign::").partition("<")[0]

        def launch(grid: Any, block: Any, arguments: Any, shared_mem: int) -> None:
            with self.for_free():
                self.launches.append((name, grid[0] * block[0] // 32))
                plain = [np.asarray(each) for each in arguments]
                getattr(self, f"_{name}", lambda *_: None)(*plain)

        return launch

    def _score_block(self, *arguments: Any) -> None:
        scores = arguments[-2].view(np.int64)
        if arguments[-6].ndim:
            self._bound_block(arguments, scores, arguments[-1].view(np.uint32))
        elif not scores[0]:
            scores[:] = np.resize(self.scores, len(scores))

    def _bound_block(self, arguments: Any, scores: Any, redo: Any) -> None:
        lists, listed = arguments[5].view(TARGET_LIST), arguments[7].view(np.int32)
        floors, floor_rows, classes = (each.view(np.int64) for each in arguments[-6:-3])
        for each, floor_row in zip(lists, floor_rows, strict=True):
            targets = listed[each["first_target"] :][: each["count"]]
            targets = targets[targets >= each["first_index"]]
            scores[rows := each["row_shift"] + targets] = NO_SCORE
            rows = rows[
                self.scores[rows % len(self.scores)] >= floors[floor_row + classes[targets]]
            ]
            redo[1 + redo[0] :][: len(rows)] = rows
            redo[0] += len(rows)

    def _select_rows(self, scores: Any, _: Any, cutoff: Any, *rest: Any) -> None:
        rows = np.flatnonzero((scores := scores.view(np.int64)) >= cutoff)
        rest[-2].view(np.uint32)[0] = len(rows)
        rest[-1].view(np.int64)[: 2 * len(rows)] = np.column_stack([rows, scores[rows]]).ravel()

    def _align_pairs(self, *arguments: Any) -> None:
        pairs, (scores, _, places, paths, text, used) = arguments[5].view(PAIR), arguments[-6:]
        rows, drawn = pairs["row"], pairs["row"] % len(self.scores)
        scores.view(np.int64)[rows], places.view(np.int64)[rows] = self.scores[drawn], pairs["n"]
        if paths.ndim:
            sizes, used = self._sizes[drawn], used.view(np.int64)
            letters = self._text[drawn][self._text[drawn] > 0]
            text[used[0] : used[0] + len(letters)] = letters
            paths.view(np.int32).reshape(-1, 8)[rows] = self._paths[drawn]
            places.view(np.int64)[rows] = used[0] + np.cumsum(sizes) - sizes
            used[0] += len(letters)

    def _walk_tiles(self, *arguments: Any) -> None:
        arguments[-2].view(WALKER)["finished"] = 1
