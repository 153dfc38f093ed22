"""Do samples that share a subject resemble each other?

A test measures a difference against the residuals. If the subjects' own means, or their own changes, vary more than
the residuals do on the whole, the test takes the noise for smaller than it is. That share of the residuals is compared
with its distribution under rotation, whose mean and variance are known however the features are correlated.
"""

import numpy as np
from scipy import sparse
from scipy.special import betaincc

from hdxr.inference.batches.set_batch import HUGE
from hdxr.inference.designs.design import Design
from hdxr.inference.designs.missing import fill
from hdxr.kernels.arrays import Floats, Ints


def summary_directions(codes: Ints, weights: Floats) -> sparse.csr_array:
    """Subjects x samples: orthonormal rows that give each subject's weighted sum. One without weights has no row."""
    lengths = np.sqrt(np.bincount(codes, weights**2))
    rows = sparse.csr_array((weights / np.where(lengths > 0, lengths, 1)[codes], (codes, np.arange(len(codes)))))
    return rows[np.flatnonzero(lengths)]


class Residuals:
    """Those of features x samples values, each feature scaled to length 1."""

    def __init__(self, values: Floats, design: Design) -> None:
        values = np.nan_to_num(fill(np.where(np.abs(values) < HUGE, values, np.nan), design, "mean"))
        self.span, self.df, residuals = design.model.span, design.model.residual_df, design.model.residuals(values)
        lengths = np.linalg.norm(residuals, axis=1)
        varies = lengths > 1e-10 * np.linalg.norm(values, axis=1)
        self.values = residuals[varies] / lengths[varies, None]
        gram = self.values.T @ self.values if design.n_samples < varies.sum() else self.values @ self.values.T
        self.concentration = np.square(gram).sum() / max(len(self.values), 1) ** 2

    def excess(self, directions: sparse.csr_array) -> tuple[float, float]:
        """How many times the usual variance the residuals have along orthonormal directions, and the p-value."""
        (fitted, fitted_square), d = self.span.traces(directions), self.df
        trace = directions.shape[0] - fitted
        trace_of_square = trace - fitted + fitted_square
        if d < 2 or not len(self.values) or trace < 0.5:
            return 1.0, 1.0
        share, mean = np.square(directions @ self.values.T).sum() / len(self.values), trace / d
        variance = 2 * (trace_of_square - trace**2 / d) * (self.concentration - 1 / d) / ((d - 1) * (d + 2))
        if not variance > 1e-12:
            return 1.0, 1.0
        size = max(mean * (1 - mean) / variance - 1, 1e-6)  # of the beta distribution with these moments
        return share / mean, float(betaincc(mean * size, (1 - mean) * size, min(share, 1)))
