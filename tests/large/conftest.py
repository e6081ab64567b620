import pytest

from gpualign.backends import machine
from gpualign.sequences import slabs


@pytest.fixture
def small_slabs(monkeypatch):
    """Under `--memory 1M`, a run of slabs then has some 250 letters."""
    monkeypatch.setattr(machine, "_LEAST_MEMORY", 0)
    monkeypatch.setattr(slabs, "BYTES_A_LETTER", 2000)
