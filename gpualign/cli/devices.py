"""The devices command."""

import platform
from importlib.metadata import version

from gpualign.backends.cuda import probe
from gpualign.backends.dispatch import named_backend
from gpualign.backends.protocol import Backend
from gpualign.errors import BackendError, with_flags
from gpualign.options import Options
from gpualign.runs import self_check
from gpualign.version import VERSION
from gpualign.vocabulary import BackendName


def report_devices(check: bool, benchmark: bool = False) -> bool:
    """Prints each back end's state. Returns False if one that is there fails its check."""
    check = check or benchmark
    if check:
        libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pyarrow"))
        print(f"gpualign {VERSION}, Python {platform.python_version()}, {libraries}")
        print(f"{platform.platform()}\n")
    found = probe.diagnose()
    passed = []
    if isinstance(found, probe.Problem):
        print(f"cuda   unavailable. {found.cause}\n       {found.remedy}")
    else:
        print(f"cuda   {probe.versions()}")
        for each in found:
            facts = f", sm_{each.arch}, {each.processors} processors, {each.memory / 2**30:.0f} GB"
            options = Options(gpus=[each.number])
            passed.append(_report("cuda", options, f"GPU {each.number}", facts, check))
    passed += [_report(name, Options(), name, "", check) for name in ("cpu", "numpy")]
    if benchmark:
        passed.append(_report_jobs())
    return all(passed)


def _report(name: BackendName, options: Options, label: str, facts: str, check: bool) -> bool:
    try:
        backend = named_backend(name, options)
    except BackendError as error:
        print(f"{label:6} unavailable. {with_flags(error)}")
        return True
    print(f"{label:6} available: {backend.detail}{facts}", flush=True)
    return not check or _passes(backend)


def _passes(backend: Backend) -> bool:
    try:
        cases = self_check.check(backend)
        is_emulated = backend.name == "cuda" and probe.is_emulated()
        gcups = None if is_emulated else self_check.speed(backend)
    except BackendError as error:
        print(f"       FAILED. {with_flags(error)}")
        return False
    if gcups is None:
        print(f"       passed {cases} cases")
    else:
        speed = f"{gcups:,.{1 if gcups >= 1 else 3}f} GCUPS (local protein scores, all-vs-all)"
        print(f"       passed {cases} cases; {speed}")
    return True


def _report_jobs() -> bool:
    """Prints a table in Markdown, a row as each job ends."""
    from gpualign.runs.self_benchmark import compare

    try:
        gpus, cpu = (named_backend(name, Options()) for name in ("cuda", "cpu"))
    except BackendError as error:
        print(f"\nNo jobs were compared. {with_flags(error)}")
        return True
    is_timed = not probe.is_emulated()
    print(f"\nSimulated jobs on {gpus.detail} and on the CPU ({cpu.detail}).")
    if not is_timed:
        print("The GPU is emulated, so nothing is timed.")
    headings = ["job", "rows", "the same on both", *["GPU GCUPS", "CPU GCUPS", "ratio"] * is_timed]
    print(f"\n| {' | '.join(headings)} |\n{'| --- ' * len(headings)}|")
    passed = True
    try:
        for each in compare(gpus, cpu, is_timed):
            cells = [each.name, f"{each.rows:,}", "yes" if each.agrees else "NO"]
            if each.seconds:
                cells += [f"{each.cells / seconds / 1e9:,.1f}" for seconds in each.seconds]
                cells.append(f"{each.seconds[1] / each.seconds[0]:.2f}")
            print(f"| {' | '.join(cells)} |", flush=True)
            passed &= each.agrees
    except BackendError as error:
        print(f"\nFAILED. {with_flags(error)}")
        return False
    if not passed:
        print("\nFAILED. The two back ends gave different rows. Please report this output.")
    return passed
