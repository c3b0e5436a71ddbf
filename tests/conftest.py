import numpy as np
import pytest
from hypothesis import settings

import tnkf_graph as tn

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def memory_limit():
    """Sets the memory limit for one test."""
    yield tn.set_memory_limit
    tn.set_memory_limit(None)
