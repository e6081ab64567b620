"""The native encoder gives what `bytes.translate` does."""

import pytest

from gpualign.sequences.encoder import encode


@pytest.mark.parametrize("size", [2**16 + k for k in (1, 7, 31, 32, 33, 64, 4099)])
def test_every_byte_at_every_alignment(rng, size):
    table, letters = rng.randbytes(256), rng.randbytes(size + 3)
    for start in range(4):
        found = encode(memoryview(letters)[start:], table)
        assert found.tobytes() == letters[start:].translate(table)
