import numpy as np
import pytest

from tests.support import assert_close
from tnkf_graph.kalman.forms.basis import Basis


@pytest.mark.parametrize("count", [1, 5, 200])
def test_coordinates_are_those_of_a_dense_solve_for_any_number_of_rows(count):
    rng = np.random.default_rng(count)
    stored, rows = rng.standard_normal((150, 30)), rng.standard_normal((count, 30))
    triangle = np.linalg.cholesky((stored @ stored.T) ** 2)
    found = Basis((stored, stored), np.asfortranarray(triangle)).coordinates([rows, rows])
    assert_close(found, np.linalg.solve(triangle, (stored @ rows.T) ** 2).T, 1e-10)
