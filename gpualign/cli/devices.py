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


def report_devices(check: bool) -> bool:
    """Prints each back end's state. Returns False if one that is there fails its check."""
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
            passed.append(
                _report("cuda", Options(gpus=[each.number]), f"GPU {each.number}", facts, check)
            )
    passed += [_report(name, Options(), name, "", check) for name in ("cpu", "numpy")]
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
        gcups = self_check.speed(backend)
    except BackendError as error:
        print(f"       FAILED. {with_flags(error)}")
        return False
    print(
        f"       passed {cases} cases; "
        f"{gcups:,.{1 if gcups >= 1 else 3}f} GCUPS (local protein scores, all-vs-all)"
    )
    return True
