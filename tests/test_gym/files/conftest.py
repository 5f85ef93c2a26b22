import numpy as np
import pytest


@pytest.fixture
def channel():
    """A (slots, subchannels, users) trace with a single zero and a null subcarrier."""
    rng = np.random.default_rng(0)
    array = rng.normal(size=(6, 4, 3)) + 1j * rng.normal(size=(6, 4, 3))
    array[0, 0, 0] = array[:, 2] = 0
    return array
