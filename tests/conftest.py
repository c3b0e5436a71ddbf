import importlib
import pkgutil

import numpy as np
import pytest
from hypothesis import settings

import tnkf_graph as tn

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# Hypothesis draws from the constants of loaded modules, which must not depend on the tests' order.
for module in pkgutil.walk_packages(tn.__path__, "tnkf_graph."):
    if "__main__" not in module.name:
        importlib.import_module(module.name)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def memory_limit():
    """Sets the memory limit for one test."""
    yield tn.set_memory_limit
    tn.set_memory_limit(None)
