import pytest


@pytest.fixture(autouse=True)
def version_of_the_pins(monkeypatch):
    """A SAM header names the version that wrote it, and the pinned outputs are those of 0.1.0."""
    monkeypatch.setattr("gpualign.formats.writers.sam.VERSION", "0.1.0")
