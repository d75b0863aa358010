import numpy as np
import pytest

from mpimine.kernels.files import interleave


@pytest.mark.parametrize("seed", range(20))
def test_rows_are_joined_as_python_does(seed):
    rng = np.random.default_rng(seed)
    width, length = rng.integers(1, 6, 2)

    def text():
        return rng.bytes(rng.integers(0, 9)).replace(b"\n", b"\0")

    prefixes, rows = [text() + b"\n" for _ in range(width)], [[text() for _ in range(width)] for _ in range(length)]
    columns = [b"\n".join(column) + b"\n" for column in zip(*rows, strict=True)]
    expected = b"".join(b"".join(map(bytes.__add__, prefixes, row)) + b"}" for row in rows)
    assert interleave(prefixes, columns, b"}") == expected
