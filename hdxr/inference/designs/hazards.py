"""Cox's model without the features, and the score test of adding one. Ties are handled as Efron (1977) does."""

from dataclasses import dataclass

import numpy as np

from hdxr.errors import InputError
from hdxr.kernels.arrays import Floats, Mask

_MOST_STEPS = 50


@dataclass(frozen=True, eq=False)
class Hazards:
    """Values are features x samples."""

    times: Floats
    events: Mask
    covariates: Floats  #: samples x columns, of full rank and without an intercept
    risks: Floats  #: relative, as the covariates predict them

    @classmethod
    def fit(cls, times: Floats, events: Mask, covariates: Floats) -> "Hazards":
        """By Newton's method, with steps cut short where a covariate nearly separates the times."""
        linear = np.zeros(len(times))
        for _ in range(_MOST_STEPS):
            fitted = cls(times, events, covariates, np.exp(linear - linear.max()))
            score = covariates.T @ fitted.residuals
            step = np.linalg.lstsq(fitted._covariances(covariates.T, covariates.T), score)[0]
            if step @ score < 1e-12:
                return fitted
            linear += (change := covariates @ step) / max(1, np.ptp(change) / 4)
        raise InputError("The covariates put the events in order by themselves, so nothing is left to test. Use fewer.")

    @property
    def residuals(self) -> Floats:
        """Each sample's event less its expected number: the martingale residual."""
        return self.events - self._expected()

    def scores(self, values: Floats) -> tuple[Floats, Floats]:
        """Each feature's score, and its variance given the covariates. The quotient estimates a log hazard ratio."""
        means, given = self._risk_means(values), self.covariates.T
        variances = np.square(values) @ self._expected() - np.einsum("ij,ij->i", means, means)
        shared = self._covariances(given, values)
        explained = shared * np.linalg.lstsq(self._covariances(given, given), shared)[0]
        return values @ self.residuals, variances - explained.sum(axis=0)

    def _covariances(self, one: Floats, other: Floats) -> Floats:
        return one * self._expected() @ other.T - self._risk_means(one) @ self._risk_means(other).T

    def _risk_means(self, values: Floats) -> Floats:
        """Features x events: the mean among those at risk."""
        return self._risk_sums(values) / self._risk_sums(np.ones((1, len(self.times))))

    def _risk_sums(self, values: Floats) -> Floats:
        """Of d tied events, the j-th counts the tied samples with weight 1 - j / d."""
        order, first, end, gone = self._ties()
        tails = np.cumsum((values * self.risks)[:, order[::-1]], axis=1)[:, ::-1]
        tails = np.pad(tails, ((0, 0), (0, 1)))
        return (1 - gone) * tails[:, first] + gone * tails[:, end]

    def _expected(self) -> Floats:
        order, first, end, gone = self._ties()
        shares, n = 1 / self._risk_sums(np.ones((1, len(order))))[0], len(order)
        steps = np.bincount(first, (1 - gone) * shares, n + 1) + np.bincount(end, gone * shares, n + 1)
        return self.risks * np.cumsum(steps)[np.argsort(order)]

    def _ties(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Floats]:
        """The samples by time, events first; and for each event, where its ties begin and end there, and j / d."""
        order = np.lexsort((~self.events, self.times))
        places = np.flatnonzero(self.events[order])
        times = self.times[order]
        first = np.searchsorted(times, times[places])
        counts = np.bincount(first)[first]
        return order, first, first + counts, (places - first) / counts
