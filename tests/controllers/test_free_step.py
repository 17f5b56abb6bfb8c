import numpy as np
import pytest
from scipy import linalg, sparse

from dro_edl_controllers.mpc.free_step import FreeStep


def test_it_finds_the_minimum_on_the_equalities_and_leaves_the_fixed_at_zero():
    rng = np.random.default_rng(0)
    upper = sparse.diags([rng.uniform(2, 3, 30), rng.uniform(-1, 1, 29)], [0, 1], format="csc")
    equalities = sparse.csc_matrix(
        rng.normal(size=(9, 30)) * (np.abs(np.arange(30) - 3 * np.arange(9)[:, None]) < 4)
    )
    gradient, values, free = rng.normal(size=30), rng.normal(size=9), np.arange(30)[2:]
    step = FreeStep(upper, equalities, free)(upper.data, gradient, equalities.data, values)
    assert not step[:2].any()
    assert equalities @ step == pytest.approx(values)
    slope = ((upper + sparse.triu(upper, 1).T) @ step + gradient)[free]
    assert slope @ linalg.null_space(equalities.toarray()[:, free]) == pytest.approx(0, abs=1e-10)


def test_equalities_that_say_nothing_give_no_step():
    hessian, equalities = sparse.eye(3, format="csc"), sparse.csc_matrix(np.ones((1, 3)))
    solve = FreeStep(hessian, equalities, np.arange(3))
    assert solve(hessian.data, np.ones(3), np.zeros(3), np.ones(1)) is None
