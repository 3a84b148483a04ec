"""The relaxation's routes agree with each other and with the paper's problem, stated afresh."""

import cvxpy as cp
import numpy as np
import pytest

from skdensity.ngca._relaxation.douglas_rachford import l1_threshold
from skdensity.ngca._relaxation.dual_extrapolation import (
    prox_ball,
    prox_capped,
    prox_simplex,
    prox_spectahedron,
)
from skdensity.ngca._relaxation.problem import Relaxation, RelaxationBounds, project_on_fantope
from skdensity.ngca._relaxation.solver import SOLVERS, RelaxationSolver
from skdensity.ngca._relaxation.working_set import schur_complement

KINDS = {"equality": 0.0, "tolerance": 0.3, "no constraint": None}


def random_problem(tolerance, seed=0, dimension=4, size=12):
    rng = np.random.default_rng(seed)
    gradients = rng.standard_normal((dimension, size)) * np.geomspace(3, 1, dimension)[:, None]
    if tolerance is None:
        return Relaxation(gradients)
    return Relaxation(gradients, rng.standard_normal((dimension, size)), tolerance)


def feasible_moment(problem):
    X = cp.Variable((problem.n_functions,) * 2, PSD=True)
    constraints = [cp.sum(cp.abs(X)) <= 1]
    if problem.constraints is not None and problem.tolerance:
        violation = cp.trace(problem.constraints @ X @ problem.constraints.T)
        constraints.append(violation <= problem.tolerance**2)
    elif problem.constraints is not None:
        constraints.append(problem.constraints @ X == 0)
    moment = problem.gradients @ X @ problem.gradients.T
    return (moment + moment.T) / 2, constraints


def maximise(objective, constraints):
    return cp.Problem(cp.Maximize(objective), constraints).solve("SCS", eps=1e-8)


def true_value(problem, trace):
    moment, constraints = feasible_moment(problem)
    return maximise(cp.lambda_sum_smallest(moment, problem.dimension - trace), constraints)


def worst_case(problem, projector):
    moment, constraints = feasible_moment(problem)
    return maximise(cp.trace((np.eye(len(projector)) - projector) @ moment), constraints)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SOLVERS)
def test_bounds_enclose_the_value_and_hold_for_the_returned_projector(name, kind):
    problem = random_problem(KINDS[kind])
    bounds = RelaxationSolver(name, tol=2e-3).solve(problem, 2)
    assert bounds.converged
    assert bounds.gap <= 2e-3 * bounds.value
    assert bounds.lower - 1e-6 <= true_value(problem, 2) <= bounds.upper + 1e-6
    assert worst_case(problem, bounds.projector) <= bounds.upper + 1e-6
    values = np.linalg.eigvalsh(bounds.projector)
    assert values.sum() == pytest.approx(2)
    assert -1e-12 <= values[0] <= values[-1] <= 1 + 1e-12


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["auto", "dual_extrapolation", "ipm"])
def test_a_stopped_solver_still_gives_true_bounds(name, kind):
    problem = random_problem(KINDS[kind], seed=1)
    bounds = RelaxationSolver(name, max_iter=3).solve(problem, 1)
    assert not bounds.converged
    assert bounds.lower - 1e-6 <= true_value(problem, 1)
    assert worst_case(problem, bounds.projector) <= bounds.upper + 1e-6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_auto_matches_the_interior_point_core_at_a_tight_tolerance(seed, kind):
    problem = random_problem(KINDS[kind], seed, dimension=3 + seed, size=15)
    ours, core = (
        RelaxationSolver(name, 1e-6).solve(problem, 1 + seed % 2) for name in ("auto", "ipm")
    )
    assert ours.converged
    assert ours.value == pytest.approx(core.value, rel=2e-6)
    np.testing.assert_allclose(ours.projector, core.projector, atol=5e-3)


def test_the_working_set_grows_to_reach_functions_outside_it():
    problem = random_problem(None, dimension=12, size=600)
    problem.gradients[:2, :200] *= 8
    ours, core = (RelaxationSolver(name).solve(problem, 2) for name in ("auto", "ipm"))
    assert ours.converged
    assert ours.value == pytest.approx(core.value, rel=1e-4)


def test_a_wider_tolerance_raises_the_value_up_to_that_of_no_constraint():
    values = [
        RelaxationSolver("ipm").solve(random_problem(rho), 2).value
        for rho in (0, 0.1, 0.5, 100, None)
    ]
    assert np.all(np.diff(values[:4]) > 1e-3)
    assert values[3] == pytest.approx(values[4], rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["auto", "ipm"])
def test_trace_minimisation_inverts_the_value(name, kind):
    problem = random_problem(KINDS[kind])
    residual = RelaxationSolver("ipm").solve(problem, 1.6).value ** 0.5
    bounds = RelaxationSolver(name, 1e-4).minimise_trace(problem, residual)
    assert bounds.trace == pytest.approx(1.6, abs=2e-3)
    assert worst_case(problem, bounds.projector) <= residual**2 * 1.001


@pytest.mark.parametrize("name", SOLVERS)
def test_vectors_inside_a_plane_give_that_plane_exactly(name):
    problem = random_problem(0.0)
    problem.gradients[2:] = 0
    bounds = RelaxationSolver(name).solve(problem, 2)
    assert bounds.converged
    assert bounds.upper == 0
    np.testing.assert_allclose(bounds.projector, np.diag([1, 1, 0, 0]), atol=1e-12)


@pytest.mark.parametrize("kind", ["equality", "tolerance"])
def test_no_multiplier_however_poor_gives_a_false_bound(kind):
    problem, rng = random_problem(KINDS[kind]), np.random.default_rng(0)
    for scale in (0.0, 0.1, 1.0):
        bounds = RelaxationBounds(problem, 2, 1e-3)
        multiplier = scale * rng.standard_normal((len(problem.basis),) * 2)
        bounds.offer_projector(np.diag([2.0, 0.5, 0.2, -1]), multiplier)
        assert worst_case(problem, bounds.projector) <= bounds.upper + 1e-6


def symmetric(seed, scale=2.0):
    matrix = scale * np.random.default_rng(seed).standard_normal((4, 4))
    return matrix + matrix.T


@pytest.mark.parametrize("trace", [1, 1.5, 3])
def test_prox_on_the_projectors_and_the_projection_solve_their_problems(trace):
    exponent = symmetric(0)
    values, vectors = np.linalg.eigh(exponent)
    p = cp.Variable(4)
    feasible = [p >= 0, p <= 1, cp.sum(p) == trace]
    maximise(values @ p + cp.sum(cp.entr(p)), feasible)
    np.testing.assert_allclose(
        prox_capped(exponent, trace)[0], vectors * p.value @ vectors.T, atol=1e-5
    )
    maximise(-cp.sum_squares(p - values), feasible)
    np.testing.assert_allclose(
        project_on_fantope(exponent, trace), vectors * p.value @ vectors.T, atol=1e-5
    )


@pytest.mark.parametrize("shift", [0, -12])
def test_prox_on_the_spectahedron_solves_its_problem(shift):
    exponent = symmetric(1) + shift * np.eye(4)
    values, vectors = np.linalg.eigh(exponent)
    z = cp.Variable(4)
    maximise((values + 1) @ z + cp.sum(cp.entr(z)), [cp.sum(z) <= 1])
    np.testing.assert_allclose(
        prox_spectahedron(exponent)[0], vectors * z.value @ vectors.T, atol=1e-5
    )


def test_the_simple_prox_transforms_have_their_closed_forms():
    exponent = symmetric(2)
    expected = np.exp(exponent) / np.exp(exponent).sum()
    np.testing.assert_allclose(prox_simplex(exponent + 1000)[0], expected)
    np.testing.assert_allclose(prox_ball(exponent, 1), exponent / np.linalg.norm(exponent))
    np.testing.assert_array_equal(prox_ball(exponent, 1000), exponent)
    assert np.maximum(np.abs(exponent) - l1_threshold(exponent), 0).sum() == pytest.approx(1)
    assert l1_threshold(exponent / 1000) == 0


@pytest.mark.parametrize("guess", [0.0, 0.1, 0.3, 1e3])
@pytest.mark.parametrize("scale", [1e-4, 0.1, 10])
def test_the_l1_threshold_matches_sorting_from_any_guess(scale, guess):
    matrix = scale * np.random.default_rng(0).standard_normal((30, 30)).round(1)
    sizes = np.sort(np.abs(matrix), axis=None)[::-1]
    plain = max(((np.cumsum(sizes) - 1) / np.arange(1, 901)).max(), 0)
    assert l1_threshold(matrix, guess) == pytest.approx(plain, rel=1e-12)


def test_the_low_rank_schur_complement_matches_the_plain_sum():
    rng = np.random.default_rng(0)
    rotated, share = rng.standard_normal((40, 7)), rng.random(40) ** 6
    response = 1 / (np.outer(share, share) + np.outer(1 - share, 1 - share))
    plain = np.einsum("ij,ik,jk,il,jl->kl", response, *[rotated] * 4)
    np.testing.assert_allclose(schur_complement(rotated, response), plain, rtol=1e-9)
