"""Sparse estimates of an inverse correlation matrix, for more features than samples."""

import numpy as np
from scipy import sparse

from hdxr.kernels.arrays import Floats, Ints, Mask

#: Cai and Liu's delta.
_THRESHOLD = 2.0

#: The least eigenvalue of a thresholded matrix that had to be made positive definite.
_LEAST_EIGENVALUE = 1e-3

#: CLIME's columns are independent programmes; solving this many as one spreads SciPy's cost per call.
_COLUMNS_AT_ONCE = 32

#: A working set grows by up to this many features in a round, or by its own size once it is larger.
_LEAST_GROWTH = 8

#: HiGHS meets its constraints to a tenth of this.
_TOLERANCE = 1e-6


def thresholded_precision(unit: Floats, effective_size: float) -> Floats:
    """Invert the adaptively thresholded correlations of centred features x samples data with mean square 1."""
    (p, n), squares = unit.shape, unit * unit
    correlation = unit @ unit.T / n
    theta = squares @ squares.T / n - correlation**2
    correlation[correlation**2 < _THRESHOLD**2 * theta * np.log(p) / effective_size] = 0
    np.fill_diagonal(correlation, 1)
    values, axes = np.linalg.eigh(correlation)
    if values[0] <= 1e-10:
        values += _LEAST_EIGENVALUE - values[0]
    return (axes / values) @ axes.T


def clime(correlation: Floats, penalty: float) -> Floats:
    """Cai, Liu and Luo's estimate: column j minimizes |b|_1 subject to |W b - e_j|_inf <= penalty.

    W is the correlation matrix, with the ridge that brings its condition number down to p, so that every programme is
    feasible. Of each two mirrored entries, the smaller in size is kept.
    """
    p, values = len(correlation), np.linalg.eigvalsh(correlation)
    ridged = correlation + np.eye(p) * max(values[-1] - p * values[0], 0) / max(p - 1, 1)
    batches = np.array_split(np.arange(p), -(-p // _COLUMNS_AT_ONCE))
    columns = np.vstack([_solve_columns(ridged, batch, penalty) for batch in batches])
    return np.where(np.abs(columns) <= np.abs(columns.T), columns, columns.T)


def _solve_columns(matrix: Floats, columns: Ints, penalty: float) -> Floats:
    """Solve each programme on a working set of features, grown until the solution is optimal for all of them.

    Solutions are sparse, so this is far faster than the dense programmes, and it ends at their optimum: no constraint
    outside the working set is broken, and no feature outside it has a negative reduced cost.
    """
    targets = np.eye(len(matrix))[columns]
    working, solutions, unsolved = targets > 0, np.zeros(targets.shape), np.arange(len(columns))
    while len(unsolved):
        primal, dual = _solve_restricted(matrix, working[unsolved], targets[unsolved], penalty)
        solutions[unsolved] = primal
        violation = np.maximum(np.abs(primal @ matrix - targets[unsolved]) / penalty, np.abs(dual @ matrix)) - 1
        violation[working[unsolved]] = 0
        growth = max(_LEAST_GROWTH, working[unsolved].sum(axis=1).max())
        worst = np.sort(violation, axis=1)[:, -growth:][:, :1]
        added = (violation > _TOLERANCE) & (violation >= worst)
        working[unsolved] |= added
        unsolved = unsolved[added.any(axis=1)]
    return solutions


def _solve_restricted(matrix: Floats, working: Mask, targets: Floats, penalty: float) -> Floats:
    """Minimize sum(u + v) subject to W (u - v) - r = e, u, v >= 0, |r| <= penalty. Returns u - v and the duals."""
    from scipy.optimize import linprog  # slow to import, and nothing else in a usual run needs it

    blocks = sparse.block_diag([matrix[np.ix_(kept, kept)] for kept in working], format="csc")
    size = blocks.shape[0]
    result = linprog(
        np.repeat([1.0, 1.0, 0.0], size),
        A_eq=sparse.hstack([blocks, -blocks, -sparse.eye_array(size)]),
        b_eq=targets[working],
        bounds=np.repeat([[0, np.inf], [0, np.inf], [-penalty, penalty]], size, axis=0),
        method="highs-ds",
        options={"presolve": False},
    )
    if not result.success:
        raise ArithmeticError(f"HiGHS failed on a feasible CLIME programme: {result.message}")
    solved = np.zeros((2, *working.shape))
    solved[:, working] = result.x[:size] - result.x[size : 2 * size], result.eqlin.marginals
    return solved
