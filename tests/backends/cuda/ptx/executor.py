"""Decodes PTX for executor.cpp. What it does not know is an error."""

import ctypes
import hashlib
import itertools
import os
import re
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

CACHE = Path(__file__).parents[4] / "build" / "kernel-cache"
SPACES = {"": 0, "shared": 1, "local": 2, "param": 3, "global": 4}  # Window in executor.cpp
SPECIALS = ["%tid.x", "%ctaid.x", "%ntid.x", "%nctaid.x"]  # the first planes
SHARED_BASE = 1040  # aligned to 16 and no further, as is all that the kernels declare
ACCESS = re.compile(
    r"((?:ld|st)(?:\.volatile)?|atom)(?:\.relaxed\.gpu(?=\S*\.add))?(?:\.(shared|local|param|global))?(\.add)?(?:\.v(\d))?\.([bus])(\d+)"
)
UNSIGNED = {"lo": "lt", "ls": "le", "hi": "gt", "hs": "ge"}


class Fault(Exception):
    pass


@cache
def library():
    """Named libcuda.so.1 inside, so that this process alone finds it in place of a driver."""
    source = Path(__file__).with_name("executor.cpp")
    built = CACHE / f"{hashlib.sha256(source.read_bytes()).hexdigest()[:16]}.so"
    if not built.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        flags = "-std=c++20 -O3 -mavx2 -mf16c -fwrapv -fno-strict-aliasing -shared -fPIC"
        flags += " -Wl,-soname,libcuda.so.1"
        subprocess.run(["g++", *flags.split(), source, "-o", f"{built}.{os.getpid()}"], check=True)
        os.replace(f"{built}.{os.getpid()}", built)
    loaded = ctypes.CDLL(str(built))
    loaded.op_name.restype = loaded.run.restype = ctypes.c_char_p
    return loaded


@cache
def opcodes():
    names = itertools.takewhile(
        bool, (library().op_name(ctypes.c_uint64(k)) for k in itertools.count())
    )
    return {name.decode(): k for k, name in enumerate(names)}


class Kernel:
    def __init__(self, ptx, name):
        ptx = re.sub(r"//.*", "", ptx)
        head, directives, body = re.search(
            rf"\.entry {name}\((.*?)\)(.*?)\{{(.*?)^\}}\s*(?:\.\w|\Z)", ptx, re.S | re.M
        ).groups()
        self.name, self.arch = name, int(re.search(r"\.target sm_(\d+)", ptx)[1])
        self.most_threads = int((re.search(r"\.maxntid (\d+)", directives) or [0, 1024])[1])
        self.symbols = dict.fromkeys(
            re.findall(r"\.extern \.shared \.align 16 \.b8 (\w+)\[\]", ptx), SHARED_BASE
        )
        self.params = []  # their sizes; each has eight bytes of the window
        for line in head.split(","):
            bits, symbol = re.fullmatch(
                r"\s*\.param \.[bus](\d+)(?: \.ptr)?(?: \.align \d+)? (\w+)\s*", line
            ).groups()
            self.symbols[symbol] = 8 * len(self.params)
            self.params.append(int(bits) // 8)
        self.initial = [-1] * len(SPECIALS)  # of each plane, or -1 for garbage
        self.planes = {special: k for k, special in enumerate(SPECIALS)}
        self.wide, self.local, self.rows, self.lines, labels = {"_": True}, (0, 0), [], [], {}
        for label, line in re.findall(r"[\s{}]*(?:([$\w]+):(?!:)|([^;]+);)", body):
            if label:
                labels[label] = len(self.rows)
            else:
                self.statement(" ".join(line.split()))
                self.lines += [" ".join(line.split())] * (len(self.rows) - len(self.lines))
        self.code = np.array([[labels.get(x, x) for x in row] for row in self.rows], np.int64)
        self.initial = np.array(self.initial, np.int64)
        self.executed, self.racy = np.zeros((2, len(self.code)), np.uint64)
        del self.rows, self.planes

    def plane(self, operand):
        if operand not in self.planes:
            self.planes[operand] = len(self.initial)
            if operand in self.symbols or re.fullmatch(r"-?(0x[\da-fA-F]+|0|[1-9]\d*)U?", operand):
                value = (
                    self.symbols[operand]
                    if operand in self.symbols
                    else int(operand.rstrip("U"), 0)
                )
                self.initial += [value & 0xFFFFFFFF, value >> 32 & 0xFFFFFFFF]
            else:
                self.initial += [-1] * (1 + self.is_wide(operand))
        return self.planes[operand]

    def is_wide(self, register):
        for name in (register, register.rstrip("0123456789") + "<>"):
            if name in self.wide:
                return self.wide[name]
        raise Fault(f"unknown operand {register}")

    def statement(self, line):
        if found := re.fullmatch(r"\.reg \.(\w+) (.*)", line):
            names = re.sub(r"<\d+>", "<>", found[2]).replace(",", " ").split()
            return self.wide.update(dict.fromkeys(names, found[1].endswith("64")))
        if found := re.fullmatch(r"\.local \.align (\d+) \.b8 (__local_depot\d+)\[(\d+)\]", line):
            self.local = int(found[1]), int(found[3])  # at the least aligned place that it allows
            return self.symbols.update({found[2]: self.local[0]})
        if line.startswith(".pragma"):
            return None
        flip, guard, op, rest = re.fullmatch(r"(?:@(!?)(\S+) )?(\S+) ?(.*)", line).groups()
        operands = re.findall(r"\{.*?\}|[^, ]+", rest)

        def emit(op, *x, access=(0,) * 5, offset=0, members="0"):
            op = re.sub(r"\.b(?=\d)", ".u", op)
            if op not in opcodes():
                raise Fault(f"unknown instruction {line}")
            x = [
                self.plane(each) if isinstance(each, str) else each
                for each in (*x, *"0" * (8 - len(x)), members)
            ]
            self.rows.append(
                [
                    opcodes()[op],
                    self.plane(guard) if guard else -1,
                    0xFFFFFFFF * bool(flip),
                    *access,
                    offset,
                    *x,
                ]
            )

        def listed(operand):
            return re.findall(r"[^{}, ]+", operand)

        if found := ACCESS.fullmatch(op):
            kind, space, add, count, sign, bits = found.groups("")
            address = operands.pop(not kind.startswith("st"))
            base, offset = re.fullmatch(r"\[([^+]+)\+?(-?\d+)?\]", address).groups("0")
            registers = [each for operand in operands for each in listed(operand)]
            if bool(add) != (kind == "atom") or len(registers) > 7:
                raise Fault(f"unknown instruction {line}")
            access = (
                SPACES[space],
                int(bits) // 8,
                int(count or 1),
                sign == "s",
                kind == "ld" and self.is_wide(registers[0]),
            )
            emit(f"{kind}.{access[1]}", base, *registers, access=access, offset=int(offset))
        elif op in ("membar.gl", "fence.sc.gpu"):
            emit("fence")
        elif op in ("bra", "bra.uni"):
            emit("bra", offset=operands[0])
        elif found := re.fullmatch(r"cvta(\.to)?\.(global|shared|local)\.u64", op):
            window = 0 if found[2] == "global" else SPACES[found[2]] << 40
            emit("sub.u64" if found[1] else "add.u64", *operands, str(window))
        elif op.startswith("shfl.sync"):
            emit(op, *(operands[0] + "|_").split("|")[:2], *operands[1:4], members=operands[4])
        elif op.startswith(("vote.sync", "bar.warp.sync")):
            emit(op, *operands[:-1], members=operands[-1])
        elif op.startswith("mov") and "{" in rest:
            self.repack(emit, op, *map(listed, operands))
        elif (op.startswith("bar.") and operands != ["0"]) or (
            op.startswith("cvt") and self.is_wide(operands[0]) != ("64." in op)
        ):
            raise Fault(f"unknown instruction {line}")
        else:
            emit(
                re.sub(r"(?<=setp\.)(lo|ls|hi|hs)", lambda found: UNSIGNED[found[0]], op), *operands
            )
        return None

    def repack(self, emit, op, to, source):
        match op, to, source:
            case "mov.b64", [whole], [low, high]:
                emit("mov.u32", whole, low), emit("mov.u32", self.plane(whole) + 1, high)
            case "mov.b64", [low, high], [whole]:
                emit("mov.u32", low, whole), emit("mov.u32", high, self.plane(whole) + 1)
            case "mov.b32", [whole], [low, high]:
                emit("prmt.b32", whole, low, high, "0x5410")
            case "mov.b32", [low, high], [whole]:
                emit("mov.u16", low, whole), emit("shr.u32", high, whole, "16")
            case _:
                raise Fault(f"unknown instruction {op} {to}, {source}")

    def run(self, blocks, threads, shared, values, allocations, seed):
        """`values` point into the k-th of `allocations`, each (address, size), by `window(k)`.

        Returns the instructions that all warps issued, and those of the busiest warp.
        """
        if not (
            0 < threads <= self.most_threads and 0 < blocks < 2**14 - 1 and shared <= 48 * 1024
        ):
            raise Fault(
                f"{blocks} blocks of {threads} threads with {shared} bytes shared: {self.name}"
            )
        allocations, values = np.array(allocations, np.uint64), np.array(values, np.uint64)
        arrays = self.code, self.initial, self.executed, self.racy, allocations, values
        sizes = (
            len(self.initial),
            len(allocations),
            values.nbytes,
            blocks,
            threads,
            shared,
            *self.local,
            seed,
        )
        if failure := library().run(
            (ctypes.c_uint64 * 15)(*(each.ctypes.data for each in arrays), *sizes)
        ):
            number, why = failure.decode().split(" ", 1)
            raise Fault(f"{why}, at `{self.lines[int(number)]}` of {self.name} for sm_{self.arch}")
        library().issued(counts := (ctypes.c_uint64 * 2)())
        return tuple(counts)


def window(k):
    return SPACES["global"] + k << 40
