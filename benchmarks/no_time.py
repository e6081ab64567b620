"""Stands in for CuPy with a GPU that takes no time, so that the host's share can be measured.

Its kernels hand back answers drawn from some real ones, its scans let no pair pass, and the path of
a long pair is the diagonal to its last cell. The time that it spends on that, on copies and on its
memory is taken off the thread that spent it. The short-lived threads of one stream count as one.
"""

import heapq
import re
import sys
import threading
import time
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pyarrow as pa

from gpualign.backends.cuda import backend, probe
from gpualign.backends.cuda.target_lists import TARGET_LIST
from gpualign.backends.cuda.tiles import END, WALKER
from gpualign.backends.cuda.tiling import BOX, TILE_WIDTH
from gpualign.backends.cuda.workspace import PAIR
from gpualign.results.traces import PATH_FIELDS
from gpualign.scoring.scheme import NO_SCORE

from pool_model import PoolModel

A100 = probe.DeviceInfo(0, "A100", 80, 108, 40 * 2**30)
H100 = probe.DeviceInfo(0, "H100", 90, 132, 80 * 2**30)
RTX_4090 = probe.DeviceInfo(0, "RTX 4090", 89, 128, 24 * 2**30)
_BLANK = np.full(8, 0x80, np.uint8).view(np.int64)[0]  # A workspace fills its scores with this.


class Launch(NamedTuple):
    kernel: str
    warps: int
    cells: int = 0  # These are all that its warps fill, with the padding.
    longest: int = 0  # So many of them must be filled one after another, by whole warps.
    steps: int = 0  # of its busiest warp
    has_moves: bool = False


def _parsed(expression: str) -> list[str]:
    """Returns a kernel's name, and the arguments of its template."""
    return re.findall(r"\w+", expression.replace("gpualign::", ""))


def _launch(expression: str, warps: int, arguments: list[Any]) -> Launch:
    """Counts the work of a launch of pairs or of tiles, as its kernel would deal it out."""
    name, *template = _parsed(expression)
    if name not in ("align_pairs", "fill_tiles"):
        return Launch(name, warps)
    slots, columns, has_moves = (
        1 + template[0].endswith("2"),
        int(template[1]),
        template[3] == "true",
    )
    if name == "fill_tiles":
        starts, (height, first, stop) = arguments[6].view(np.int64), map(int, arguments[8:11])
        steps = height * int((-(-np.diff(starts[first : stop + 1]) // warps)).sum())
        cells = int(starts[stop] - starts[first]) * height * TILE_WIDTH
        return Launch(name, warps, cells, (stop - first) * height * TILE_WIDTH, steps, has_moves)
    pairs, group = arguments[5].view(PAIR), int(arguments[7])
    firsts = np.arange(0, len(pairs), 32 // group * slots)
    m, n = (np.maximum.reduceat(pairs[side], firsts).clip(min=1).astype(int) for side in "mn")
    each = -(-n // (group * columns)) * (m + group - 1)
    busy = [0] * (warps // 2)  # The two warps of a thread block wait for each other.
    for item in np.maximum.reduceat(each, np.arange(0, len(each), 2)).tolist():
        heapq.heapreplace(busy, busy[0] + item)
    a_step = 32 * columns * slots
    return Launch(name, warps, int(each.sum()) * a_step, max(busy) * a_step, max(busy), has_moves)


def _current_thread() -> object:
    thread = threading.current_thread()
    return thread.name if thread.name.startswith("gpualign stream") else thread


class NoTime:
    def __init__(self, answers: pa.Table, card: probe.DeviceInfo = A100) -> None:
        self.card = card
        self.scores = answers["score"].to_numpy()
        cigars = [each.encode() for each in answers["cigar"].to_pylist()]
        self._sizes = np.array(list(map(len, cigars)))
        self._text = np.array(cigars).view(np.uint8).reshape(len(cigars), -1)
        self._paths = np.column_stack([*(answers[name] for name in PATH_FIELDS[:-1]), self._sizes])
        self.seconds: Counter[object] = Counter()  # of the processor, for each thread
        self.launches: list[Launch] = []
        self.uploads: list[int] = []  # the bytes of each array that goes to the device
        self.waits = self.most_pinned = self.most_held = 0
        self._pools: list[PoolModel] = []
        self._thread = threading.local()
        self._unused: list[Any] = []

    @contextmanager
    def in_place(self) -> Iterator[None]:
        device, run, self._began = self, threading.Thread.run, time.thread_time()

        def timed(thread: threading.Thread) -> None:
            run(thread)
            self.seconds[_current_thread()] += time.thread_time()

        class Buffer(np.ndarray):
            def set(self, source: Any, stream: Any) -> None:
                with device.for_free():
                    self[:] = source
                    whole = self.base if isinstance(self.base, Buffer) else self
                    if whole.ctypes.data == self.ctypes.data:  # The first piece stands for all.
                        device.uploads.append(len(whole))

            @property
            def data(self) -> Any:
                return SimpleNamespace(memset_async=self._fill)

            def _fill(self, byte: int, size: int, stream: Any) -> None:
                with device.for_free():
                    self[:size] = byte

            def get(self, stream: Any, out: Any, blocking: bool) -> None:
                with device.for_free():
                    out[:] = self

        class Event(SimpleNamespace):
            def record(self, stream: Any) -> None:
                pass

            def synchronize(self) -> None:
                device.waits += 1

        pinned = SimpleNamespace(malloc=self._pinned, free_all_blocks=lambda: None)
        cupy = SimpleNamespace(
            empty=lambda size, kind: self._allocated(size, Buffer),
            zeros=lambda size, kind: self._allocated(size, Buffer),
            RawModule=lambda **_: SimpleNamespace(get_function=self._kernel),
            cuda=SimpleNamespace(
                Device=lambda number: SimpleNamespace(use=lambda: None),
                MemoryPool=self._pool,
                PinnedMemoryPool=lambda: pinned,
                using_allocator=self._using,
                Stream=lambda non_blocking: nullcontext(),
                Event=Event,
                runtime=SimpleNamespace(memGetInfo=lambda: [self.card.memory]),
            ),
        )
        with (
            patch.dict(sys.modules, cupy=cupy),
            patch.object(probe, "diagnose", lambda: (self.card,)),
            patch.object(backend, "check_first_use", lambda *_: None),
            patch.object(threading.Thread, "run", timed),
            self._charged(1),
        ):
            backend.device_for.cache_clear()
            yield
        backend.device_for.cache_clear()

    def start_afresh(self) -> None:
        """Forgets the time that has been spent so far, such as on reading the input."""
        self.seconds.clear()
        self.seconds[_current_thread()] -= time.thread_time() - self._began

    def for_free(self) -> AbstractContextManager[None]:
        return self._charged(-1)

    @contextmanager
    def _charged(self, sign: int) -> Iterator[None]:
        began = time.thread_time()
        yield
        self.seconds[_current_thread()] += sign * (time.thread_time() - began)

    def _pool(self) -> PoolModel:
        self._pools.append(pool := PoolModel())
        return pool

    @contextmanager
    def _using(self, malloc: Any) -> Iterator[None]:
        before, self._thread.pool = getattr(self._thread, "pool", None), malloc.__self__
        yield
        self._thread.pool = before

    def _allocated(self, size: int, kind: type[np.ndarray]) -> Any:
        """Only kernels would touch the largest, which are scratch.

        CuPy's pool takes a buffer back at once, so the pages of unused ones are released here.
        """
        with self.for_free():
            self._unused.clear()
            buffer = (memory := np.zeros(size if size < 2**30 else 1, np.uint8)).view(kind)
            weakref.finalize(buffer, self._unused.append, memory)
            weakref.finalize(buffer, (pool := self._thread.pool).freed.append, pool.malloc(size))
            self.most_held = max(self.most_held, sum(each.total_bytes() for each in self._pools))
            return buffer

    def _pinned(self, size: int) -> Any:
        """CuPy's come from a pool, so their pages are in place."""
        self.most_pinned = max(self.most_pinned, size)
        with self.for_free():
            return np.ones(size, np.uint8)

    def _kernel(self, expression: str) -> Callable[..., None]:
        name = _parsed(expression)[0]

        def launch(grid: Any, block: Any, arguments: Any, shared_mem: int) -> None:
            with self.for_free():
                plain = [np.asarray(each) for each in arguments]
                self.launches.append(_launch(expression, grid[0] * block[0] // 32, plain))
                getattr(self, f"_{name}", lambda *_: None)(*plain)

        return launch

    def _score_block(self, *arguments: Any) -> None:
        scores = arguments[-2].view(np.int64)
        if arguments[-6].ndim:
            self._bound_block(arguments, scores, arguments[-1].view(np.uint32))
        elif scores[0] in (0, _BLANK):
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
        pairs = pairs[pairs["row"] >= 0]
        rows, drawn = pairs["row"], pairs["row"] % len(self.scores)
        scores.view(np.int64)[rows], places.view(np.int64)[rows] = self.scores[drawn], pairs["n"]
        if paths.ndim:
            sizes, used = self._sizes[drawn], used.view(np.int64)
            letters = self._text[drawn][self._text[drawn] > 0]
            text[used[0] : used[0] + len(letters)] = letters
            paths.view(np.int32).reshape(-1, 8)[rows] = self._paths[drawn]
            places.view(np.int64)[rows] = used[0] + np.cumsum(sizes) - sizes
            used[0] += len(letters)

    def _fill_tiles(self, *arguments: Any) -> None:
        if arguments[-1].ndim:
            boxes, ends = arguments[4].view(BOX), arguments[-1].view(END)
            last = boxes["ends"] + boxes["across"] - 1
            ends["score"][last] = np.maximum(boxes["floor"], 1)
            ends["i"][last], ends["j"][last] = boxes["pair"]["m"], boxes["pair"]["n"]

    def _walk_tiles(self, *arguments: Any) -> None:
        height, shear, walkers = arguments[5], arguments[6] - 1, arguments[-2].view(WALKER)
        for box, walker in (
            zip(arguments[4].view(BOX), walkers, strict=True) if arguments[7].ndim else ()
        ):
            back = np.arange(min(walker["at"]["i"], walker["at"]["j"]) + 1)
            i, j = walker["at"]["i"] - back, walker["at"]["j"] - back
            b, column = np.divmod(j - 1 + -box["pair"]["n"] % TILE_WIDTH, TILE_WIDTH)
            a = (i - 1 + b * shear + column * (shear + 1) // TILE_WIDTH) // height
            out = np.argmax((a < box["top"]) | (b < box["left"]) | (back == back[-1]))
            walker["at"]["i"], walker["at"]["j"], walker["finished"] = (
                i[out],
                j[out],
                out == back[-1],
            )
