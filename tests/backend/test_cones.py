import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdensity._backend import PSD, Orthant, smat, svec
from skdensity._backend.newton import NewtonSystem, curvature_root


def test_svec_keeps_inner_products_and_smat_inverts_it():
    matrices = np.random.default_rng(0).normal(size=(2, 5, 5))
    matrices += matrices.transpose(0, 2, 1)
    vectors = svec(matrices)
    assert vectors[0] @ vectors[1] == pytest.approx(np.trace(matrices[0] @ matrices[1]))
    assert_allclose(smat(vectors), matrices)


@pytest.mark.parametrize("cone", [Orthant(4), PSD(4)], ids=repr)
def test_a_moved_pair_is_the_stepped_point_in_its_own_scaling(cone):
    rng = np.random.default_rng(0)
    pair = cone.pair(2.0, 0.5)
    for _ in range(3):
        dx, dz = 0.1 * rng.normal(size=(2, cone.size))
        moved = pair.moved(dx, dz)
        assert_allclose(moved.x, pair.x + pair.unscale(dx), atol=1e-12)
        assert_allclose(pair.scale(moved.z - pair.z), dz, atol=1e-12)
        assert_allclose(moved.unscale(moved.scaled), moved.x, atol=1e-12)
        assert_allclose(moved.scale(moved.z), moved.scaled, atol=1e-12)
        pair = moved
    step = rng.normal(size=cone.size) - cone.identity()
    edge = pair.scaled + step / pair.decrease_rate(step)
    assert cone.smallest_eigenvalue(edge) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(("n_rows", "rank"), [(3, 3), (50, 6), (50, 2), (30_000, 4)])
def test_curvature_root_matches_the_plain_product(n_rows, rank, signed):
    rng = np.random.default_rng(0)
    rows, curvature = rng.random((n_rows, rank)) @ rng.random((rank, 6)), rng.random(n_rows)
    root = curvature_root(rows, curvature, signed)
    assert_allclose(root.T @ root, rows.T * curvature @ rows, rtol=1e-11)


def test_newton_system_matches_the_plain_kkt_solve():
    rng = np.random.default_rng(0)
    F, B, g, r = (rng.normal(size=shape) for shape in [(2, 7), (3, 7), 7, 2])
    kkt = np.block([[np.eye(7) + B.T @ B, -F.T], [F, np.zeros((2, 2))]])
    steps = NewtonSystem(np.vstack([F, B]), 2).solve(g, r)
    assert_allclose(np.concatenate(steps), np.linalg.solve(kkt, np.concatenate([g, r])))
