import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from skdensity._backend import PSD, Orthant, Program, Status, solve, svec
from skdensity._backend import cvxpy as cvxpy_route
from skdensity.datasets import make_density_mixture

from .programs import CONE_MIXES, density_program, mixture_program, random_program

both_routes = pytest.mark.parametrize("solver", ["ipm", "cvxpy"])


def assert_certified(program, solution, tol):
    """Check the conditions for an optimum from the returned points alone."""
    assert solution.status is Status.OPTIMAL
    x, y, z, v = solution.x, solution.y, solution.z, solution.v
    A = program.rows if program.lift is None else program.rows @ program.lift
    size = max(1, np.abs(program.cost).max())
    assert_allclose(program.equality_matrix @ x, program.equality_rhs, atol=tol * size)
    assert_allclose(v @ A + y @ program.equality_matrix + z, program.cost, atol=tol * size)
    for block in program.split(x) + program.split(z):
        assert (np.linalg.eigvalsh(block) if block.ndim == 2 else block).min() > -tol
    primal = program.cost @ x - program.weights @ np.log(A @ x)
    dual = program.equality_rhs @ y + program.weights @ (1 + np.log(v / program.weights))
    assert solution.primal_value == pytest.approx(primal, abs=1e-10)
    assert solution.dual_value == pytest.approx(dual, abs=1e-10)
    assert solution.gap <= tol * max(1, abs(primal))


@pytest.mark.parametrize("mix", CONE_MIXES)
@pytest.mark.parametrize(
    ("n_rows", "n_equalities", "lifted"),
    [(0, 3, False), (1, 4, False), (3, 0, False), (40, 0, True), (40, 3, False), (300, 2, True)],
)
def test_routes_agree_on_random_programs(mix, n_rows, n_equalities, lifted):
    for seed in range(3):
        rng = np.random.default_rng([seed, n_rows, len(mix)])
        program = random_program(CONE_MIXES[mix], rng, n_rows, n_equalities, lifted)
        ours, theirs = solve(program, "ipm"), solve(program, "cvxpy")
        assert_certified(program, ours, 1e-8)
        assert_certified(program, theirs, 1e-6)
        assert ours.primal_value == pytest.approx(theirs.primal_value, abs=1e-6)


@pytest.mark.parametrize("kind", ["density", "mixture"])
def test_routes_agree_on_ten_thousand_rows(kind):
    points = 2 * make_density_mixture("bimodal", 10_000, random_state=0).data[:, 0]
    program = density_program(points, 10) if kind == "density" else mixture_program(points, 15)
    ours, theirs = solve(program, "ipm"), solve(program, "cvxpy")
    assert ours.status is theirs.status is Status.OPTIMAL
    assert ours.primal_value == pytest.approx(theirs.primal_value, abs=1e-7)
    assert ours.n_iter <= 17


@pytest.mark.parametrize("attempt", cvxpy_route._ATTEMPTS, ids=str)
def test_every_statement_for_clarabel_is_the_same_program(attempt):
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 4, 45)
    program = mixture_program(2 * rng.normal(size=45), 6, weights / weights.sum())
    assert_certified(program, cvxpy_route._Model(program, attempt).solve({}), 1e-5)


@both_routes
def test_multinomial_weights_are_the_frequencies(solver):
    frequencies = np.array([0.5, 0.3, 0.2, 0.0])
    program = Program([Orthant(4)], None, np.ones((1, 4)), [1], np.eye(4), frequencies)
    assert_allclose(solve(program, solver).x, frequencies, atol=1e-4)


@both_routes
def test_smallest_eigenvalue_as_a_semidefinite_program(solver):
    matrix = np.random.default_rng(0).normal(size=(6, 6))
    matrix += matrix.T
    program = Program([PSD(6), PSD(0)], svec(matrix), PSD(6).identity()[None], [1])
    solution = solve(program, solver)
    assert solution.y[0] == pytest.approx(np.linalg.eigvalsh(matrix)[0], abs=1e-7)


def test_linear_program_matches_scipy():
    program = random_program([Orthant(30)], np.random.default_rng(0), 0, 10)
    reference = linprog(program.cost, A_eq=program.equality_matrix, b_eq=program.equality_rhs)
    assert_allclose(solve(program).x, reference.x, atol=1e-6)


def test_redundant_and_badly_scaled_equalities_change_nothing():
    plain = random_program(CONE_MIXES["mixed"], np.random.default_rng(0), 20, 2)
    combine = np.array([[1e8, 0], [0, 1e-8], [1, 1], [0, 0]])
    matrix, rhs = combine @ plain.equality_matrix, combine @ plain.equality_rhs
    padded = Program(plain.cones, plain.cost, matrix, rhs, plain.rows, plain.weights)
    solution = solve(padded)
    assert solution.primal_value == pytest.approx(solve(plain).primal_value, abs=1e-7)
    assert_allclose(solution.y @ combine, solve(plain).y, atol=1e-5)


def test_weights_that_span_twelve_orders_of_magnitude():
    rng = np.random.default_rng(0)
    weights = 10 ** rng.uniform(-12, 0, 500)
    program = mixture_program(2 * rng.standard_t(3, 500), 60, weights / weights.sum())
    assert_certified(program, solve(program), 1e-8)


def test_start_far_outside_the_domain_of_the_logs():
    program = random_program(CONE_MIXES["many"], np.random.default_rng(0), 5000, 2)
    assert_certified(program, solve(program), 1e-8)


INFEASIBLE = {
    "negative sum": Program([Orthant(3)], np.ones(3), np.ones((1, 3)), [-1]),
    "contradiction": Program([Orthant(2)], None, np.ones((2, 2)), [1, 2]),
    "correlation of 2": Program([PSD(2)], None, np.eye(3), svec(np.array([[1.0, 2], [2, 1]]))),
    "negative log": Program([Orthant(2)], None, np.ones((1, 2)), [1], rows=-np.ones((1, 2))),
    "with logs": Program([PSD(2), Orthant(1)], None, [[1, 0, 1, 1]], [-1], rows=np.ones((3, 4))),
}


@both_routes
@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasible_programs_are_reported(name, solver):
    solution = solve(INFEASIBLE[name], solver)
    assert solution.status is Status.INFEASIBLE
    assert solution.gap == np.inf


@pytest.mark.parametrize("mix", CONE_MIXES)
def test_random_infeasible_programs_are_reported(mix):
    for seed in range(5):
        base = random_program(CONE_MIXES[mix], np.random.default_rng(seed), 10 * seed, 2)
        # The rows now sum to the trace, and the right-hand sides to -1.
        trace = np.concatenate([cone.identity() for cone in base.cones])
        matrix = np.vstack([base.equality_matrix, trace - base.equality_matrix.sum(axis=0)])
        rhs = np.append(base.equality_rhs, -1 - base.equality_rhs.sum())
        program = Program(base.cones, base.cost, matrix, rhs, base.rows, base.weights)
        assert solve(program).status is Status.INFEASIBLE


@both_routes
def test_unbounded_program_is_reported(solver):
    program = Program([Orthant(3)], [-1, 0, 1], [[1, -1, 0]], [1])
    assert solve(program, solver).status is Status.UNBOUNDED


@pytest.mark.parametrize(
    "program",
    [
        Program([Orthant(2)], [0, 1], rows=[[1, 1]]),
        Program([Orthant(2)], None, [[1, 0], [0, 1]], [0, 1], rows=[[1, 0]]),
        Program([Orthant(2)], np.ones(2), rows=[[1, 1], [0, 0]]),
    ],
    ids=["log grows without bound", "log forced to zero", "zero row"],
)
@pytest.mark.parametrize("solver", ["ipm", "cvxpy"])
def test_programs_without_an_optimum_are_never_called_optimal(program, solver):
    assert solve(program, solver).status is not Status.OPTIMAL


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("max_iter", -1),
        ("max_iter", 2**40),
        ("direct_solve_method", "magic"),
        ("time_limit", "soon"),
        ("time_limit", float("nan")),
        ("max_step_fraction", 7.0),
    ],
)
def test_bad_value_of_a_clarabel_setting_is_named(name, value):
    with pytest.raises(ValueError, match=f"refuses {name}="):
        solve(Program([Orthant(1)], [1], rows=[[1]]), "cvxpy", options={name: value})


def test_cvxpy_refuses_more_rows_than_it_can_finish():
    with pytest.raises(ValueError, match="at most 500,000"):
        solve(Program([Orthant(1)], [1], rows=np.ones((500_001, 1))), "cvxpy")


@both_routes
def test_iteration_limit_is_reported(solver):
    program = random_program(CONE_MIXES["mixed"], np.random.default_rng(0), 20, 2)
    solution = solve(program, solver, max_iter=3)
    assert (solution.status, solution.n_iter) == (Status.ITERATION_LIMIT, 3)


def test_unreachable_tolerance_is_reported_with_the_best_point():
    program = random_program(CONE_MIXES["mixed"], np.random.default_rng(0), 20, 2)
    solution = solve(program, tol=1e-30)
    assert solution.status is Status.INACCURATE
    assert solution.gap < 1e-9


def test_neither_route_uses_the_other(monkeypatch):
    program = random_program(CONE_MIXES["mixed"], np.random.default_rng(0), 20, 2)
    for solver, other in [("ipm", "cvxpy._Model"), ("cvxpy", "ipm._Method")]:
        with monkeypatch.context() as patch:
            patch.delattr(f"skdensity._backend.{other}")
            assert solve(program, solver, max_iter=2).status is Status.ITERATION_LIMIT


@both_routes
def test_unknown_option_is_refused(solver):
    with pytest.raises(ValueError, match=r"solver_options.*colour"):
        solve(INFEASIBLE["negative sum"], solver, options={"colour": 1})


def test_malformed_program_is_refused():
    with pytest.raises(ValueError, match="cost has shape"):
        Program([PSD(2)], np.ones(4))
    with pytest.raises(ValueError, match="rows holds NaN"):
        Program([Orthant(1)], rows=[[np.nan]])


def test_memory_is_a_few_vectors_per_row():
    n_rows = 100_000
    program = density_program(np.random.default_rng(0).laplace(size=n_rows), 10)
    tracemalloc.start()
    solution = solve(program)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.status is Status.OPTIMAL
    assert peak < 25 * 8 * n_rows
