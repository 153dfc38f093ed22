"""The tail of a set's mean score, when few samples, or none, must tell how much its genes' correlation adds to it.

A mean correlation rho among m genes inflates the noise of their mean by 1 + (m - 1) rho. Putting an estimate in its
place fails in small studies: among many correlated sets, a few look uncorrelated in every residual direction, and get
tiny p-values. So the normal tail is averaged over rho, on a grid, with weights that come in three steps:

1. Candidate priors are gamma distributions and, given a reference, its own estimates with some error.
2. The residuals of all sets together weigh the candidates. That gives each set its prior.
3. The set's own residuals update that.

The constants were chosen on the cohorts that tests/benchmarks/cohorts.py lists for tuning.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammainc, ndtr, softmax

from hdxr.inference.batches.sets import Sets
from hdxr.kernels.arrays import Floats, Ints

#: The grid has the middles of cells that are equally wide on the log scale. The first also holds all below it.
_LOG_EDGES = np.linspace(np.log(1e-4), 0, 65)
_LOG_GRID = (_LOG_EDGES[1:] + _LOG_EDGES[:-1]) / 2
GRID = np.exp(_LOG_GRID)

#: The mean correlation in human pathways. A study's own differs by a factor, whose logarithm has a t distribution. Its
#: scale is smaller downward, since two or three residual directions often miss what the genes share.
USUAL_CORRELATION = 0.06
_LOG_FACTORS, _FACTOR_DF, _FACTOR_SCALES = np.linspace(-5, 3, 33), 5, (0.15, 0.5)

#: The gamma distributions' shapes, each with its chance. With a large one, all sets are about equally correlated.
_SHAPES = {0.4: 0.18, 0.7: 0.6, 1.2: 0.2, 4.0: 0.018, 16.0: 0.002}

#: How far a set's log correlation lies from that in the reference, as a standard deviation, each with its chance; and
#: the scales of the factor by which all sets differ from it.
_REFERENCE_ERRORS, _REFERENCE_SCALES = {0.2: 0.35, 0.5: 0.35, 0.9: 0.3}, (0.15, 0.25)

#: The chance that a reference is of any use, before the residuals are seen.
_REFERENCE_CHANCE = 0.85

#: A reference whose sets have less than this mean correlation is scaled up to it. Below the second it is ignored.
_LOW_CORRELATION, _NO_CORRELATION = 0.055, 0.01

#: Sets share genes and samples, so that however many there are, they say no more than this many independent ones.
_INDEPENDENT_SETS = 15

#: So many sets are enough to weigh the candidates, and so many are given their p-values at a time.
_SETS_TO_LEARN, _SETS_AT_ONCE = 20_000, 20_000

#: The steps along the grid by which a set can differ from the reference.
_LAGS = np.arange(-32, 33)


class Noise(NamedTuple):
    """What the residuals show of each set."""

    n_genes: Floats
    share: Floats  #: the part of the scores' variance that is noise
    inflation: Floats  #: the mean square of the set's mean residual, over what uncorrelated genes would give


class Reference(NamedTuple):
    """What other samples show of each set."""

    n_genes: Floats
    inflation: Floats
    df: int

    @classmethod
    def of(cls, values: Floats, sets: Sets, genes: Ints) -> "Reference":
        """From genes x samples values, which are constant for a gene that the reference lacks."""
        values = standardized(values)
        known = np.count_nonzero(values, axis=1) > 0
        values = np.where(known[:, None], values - values[known].mean(axis=0), 0)
        shares = (known / np.maximum(np.bincount(genes, minlength=len(known)), 1))[genes]
        n_genes, net = sets.weighted_sums(shares, 2), sets.weighted_sums(shares)
        independent = (n_genes - net**2 / known.sum()) * np.square(values[known]).mean()
        squares = np.square(sets.weighted_sums(values[genes] * shares[:, None])).mean(axis=1)
        seen = independent > 1e-9
        return cls(np.where(seen, n_genes, 1), squares / np.where(seen, independent, 1), values.shape[1] - 1)

    def take(self, rows: Ints | slice) -> "Reference":
        return Reference(self.n_genes[rows], self.inflation[rows], self.df)

    @property
    def mean_correlation(self) -> float:
        """Over the sets, with less weight on the small ones, whose estimates are rough."""
        weights = np.clip(self.n_genes - 1, 0, 30)
        return float(weights @ ((self.inflation - 1) / np.maximum(self.n_genes - 1, 1)) / max(weights.sum(), 1))

    @property
    def is_informative(self) -> bool:
        """Genes that are scrambled show no correlation in any set."""
        return self.mean_correlation >= _NO_CORRELATION

    @property
    def likelihoods(self) -> Floats:
        return _likelihoods(self.n_genes, self.inflation, self.df)


class Prior(NamedTuple):
    """Weights along `GRID`: the same for all sets, plus any that follow a reference."""

    common: Floats
    of_reference: Floats | None = None  #: the prior of the reference's own sets
    transfer: Floats | None = None  #: grid x grid: from a correlation in the reference to those in the study

    @classmethod
    def learn(cls, likelihoods: Floats, reference: Reference | None = None) -> "Prior":
        """Weigh the candidates by sets x grid likelihoods."""
        gammas, log_chances = _gamma_candidates()
        fits = log_chances + _log_fit(likelihoods @ gammas.T)
        if reference is None:
            return cls(softmax(fits) @ gammas)
        own = cls.learn(seen := reference.likelihoods).common
        kernels, log_chances = _reference_candidates(max(0, np.log(_LOW_CORRELATION / reference.mean_correlation)))
        lagged = sliding_window_view(np.pad(likelihoods, [(0, 0), (_LAGS[-1],) * 2], "edge"), len(GRID), axis=1)
        following = log_chances + _log_fit(np.einsum("slg,sg->sl", lagged, _normalized(own * seen)) @ kernels.T)
        weights = softmax(np.r_[fits + np.log(1 - _REFERENCE_CHANCE), following + np.log(_REFERENCE_CHANCE)])
        transfer, places = np.zeros((len(GRID), len(GRID))), np.arange(len(GRID))[:, None]
        np.add.at(transfer, (places, np.clip(places + _LAGS, 0, len(GRID) - 1)), weights[len(fits) :] @ kernels)
        return cls(weights[: len(fits)] @ gammas, own, transfer)

    @property
    def reference_weight(self) -> float:
        return 0.0 if self.transfer is None else float(self.transfer[0].sum())

    def of_sets(self, reference: Reference | None) -> Floats:
        """Sets x grid weights, or one row for all."""
        if reference is None or self.of_reference is None or self.transfer is None:
            return self.common[None]
        return self.common + _normalized(self.of_reference * reference.likelihoods) @ self.transfer


class Tails(NamedTuple):
    """Each set's p-value, and the correlation that it rests on."""

    pvalue: Floats
    correlation: Floats  #: the mean after the set's own residuals are seen
    prior_correlation: Floats  #: and before
    prior_correlation_sd: Floats
    reference_weight: Floats  #: the share of the prior that follows the reference


def inflated_tails(
    effects: Floats, noise: Noise, df: int, reference: Reference | None = None, *, wide: bool = False
) -> Tails:
    """Two-sided p-values of all the sets of a study, whose effects have variance 1 + share (m - 1) rho.

    The inflations are mean squares on `df` degrees of freedom, which may be none. With `wide`, and unless there is a
    reference, the prior is a fixed one with a long tail.
    """
    reference = reference if reference is not None and reference.is_informative else None
    wide &= reference is None
    some = slice(None, None, -(-len(effects) // _SETS_TO_LEARN) or 1)
    prior = Prior.learn(
        _likelihoods(noise.n_genes[some], noise.inflation[some], df), reference and reference.take(some)
    )
    # The tested direction may hold more noise than a few residual ones do, though no more than the scores vary.
    shares = np.maximum(noise.share, np.minimum(1, noise.share * (1 + 4 / df**2))) if df and not wide else noise.share
    found = np.empty((len(Tails._fields), len(effects)))
    for rows in (slice(first, first + _SETS_AT_ONCE) for first in range(0, len(effects), _SETS_AT_ONCE)):
        before, n_genes = prior.of_sets(reference and reference.take(rows)), noise.n_genes[rows]
        before = _wide_prior(n_genes) if wide else before
        after = _normalized(before * _likelihoods(n_genes, noise.inflation[rows], df))
        variances = 1 + shares[rows, None] * _excess(n_genes)
        tails = np.einsum("sg,sg->s", after, 2 * ndtr(-np.abs(effects[rows, None]) / np.sqrt(variances)))
        mean = before @ GRID
        spread, weight = np.sqrt(np.maximum(before @ GRID**2 - mean**2, 0)), np.full(1, prior.reference_weight)
        found[:, rows] = np.broadcast_arrays(*Tails(np.clip(tails, 1e-300, 1), after @ GRID, mean, spread, weight))
    return Tails(*found)


def standardized(values: Floats) -> Floats:
    """Give each row a mean of 0 and a mean square of 1. A gap, and all of a constant row, becomes 0."""
    present = np.isfinite(values)
    values = np.where(present, values, 0).astype(float)
    means = values.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    values = np.where(present, values - means, 0)
    scales = np.sqrt(np.square(values).mean(axis=1, keepdims=True))
    return values / np.where(scales > 1e-9 * np.abs(means), scales, np.inf)


def _wide_prior(n_genes: Floats) -> Floats:
    """Sets x grid weights under which one over the square root of the inflation is uniform between 0 and 1."""
    ends = (1 + np.maximum(n_genes - 1, 0)[:, None] * np.exp(_LOG_EDGES[1:-1])) ** -0.5
    return -np.diff(ends, prepend=1, append=0)


def _excess(n_genes: Floats) -> Floats:
    return np.maximum(n_genes - 1, 0)[:, None] * GRID


def _likelihoods(n_genes: Floats, inflation: Floats, df: int) -> Floats:
    """Sets x grid, each row up to a factor."""
    expected = 1 + _excess(n_genes)
    logs = -df / 2 * (np.log(expected) + inflation[:, None] / expected)
    return np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -300))


def _log_fit(marginals: Floats) -> Floats:
    """Each candidate's log likelihood, from sets x candidates likelihoods."""
    return np.log(np.maximum(marginals, 1e-300)).sum(axis=0) * min(1, _INDEPENDENT_SETS / max(len(marginals), 1))


def _normalized(weights: Floats) -> Floats:
    return weights / weights.sum(axis=-1, keepdims=True)


def _log_chances(scales: tuple[float, float], others: dict[float, float]) -> Floats:
    """Of each factor with each of some other choices."""
    scaled = _LOG_FACTORS / np.where(_LOG_FACTORS < 0, *scales)
    factors = (1 + scaled**2 / _FACTOR_DF) ** (-(_FACTOR_DF + 1) / 2)
    return np.log(np.outer(_normalized(factors), list(others.values())).ravel())


@cache
def _gamma_candidates() -> tuple[Floats, Floats]:
    """Candidates x grid weights, and their log chances. What lies above 1 is cut off."""
    edges, shapes = np.r_[0, np.exp(_LOG_EDGES[1:])], np.array(list(_SHAPES))[:, None]
    means = USUAL_CORRELATION * np.exp(_LOG_FACTORS)[:, None, None]
    weights = np.diff(gammainc(shapes, shapes * edges / means)) + 1e-100
    return _normalized(weights).reshape(-1, len(GRID)), _log_chances(_FACTOR_SCALES, _SHAPES)


def _reference_candidates(offset: float) -> tuple[Floats, Floats]:
    """Candidates x lags weights, and their log chances."""
    distances = _LAGS * (_LOG_GRID[1] - _LOG_GRID[0]) - offset - _LOG_FACTORS[:, None, None]
    weights = softmax(-np.square(distances / np.array(list(_REFERENCE_ERRORS))[:, None]) / 2, axis=2)
    return weights.reshape(-1, len(_LAGS)), _log_chances(_REFERENCE_SCALES, _REFERENCE_ERRORS)
