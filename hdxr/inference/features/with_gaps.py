"""Each feature's test where gaps are evidence of low values: of the values present, and of where they are present.

The two parts' scores add up, and so does their information. The first part is the moderated t or F of the values
present, so a feature without gaps has just that. The second tests whether the gaps follow the tested term, given their
number and the samples' depths, and counts more if the feature's intensity does not explain that number.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, chdtrc, chdtri, fdtrc, stdtrit

from hdxr.inference.batches.set_batch import HUGE
from hdxr.inference.designs.detection import Chances
from hdxr.inference.designs.gaps import GapModel, Seen, WeightedFit, detection_weights, partly_seen, slopes
from hdxr.inference.features.variance_prior import fit_prior
from hdxr.inference.steps.tables import Table
from hdxr.kernels.arrays import Floats

_TINY = 1e-300


class _Part(NamedTuple):
    """The evidence on an effect of k directions."""

    scores: Floats  #: features x k
    information: Floats  #: features x k x k

    @classmethod
    def of(cls, fit: WeightedFit, tested: Floats, values: Floats) -> "_Part":
        columns = np.array([fit.residuals(column[:, None]) for column in tested.T])
        weighted = columns * fit.weights
        return cls(np.einsum("knf,nf->fk", weighted, values), np.einsum("knf,lnf->fkl", weighted, columns))

    def squares(self) -> tuple[Floats, Floats]:
        """The sums of squares that the effect explains, and their degrees of freedom."""
        sizes, axes = np.linalg.eigh(self.information)
        along, known = np.einsum("fk,fkl->fl", self.scores, axes), sizes > 1e-9
        return (known * along**2 / np.where(known, sizes, 1)).sum(axis=1), known.sum(axis=1)


def evidence_size(model: GapModel) -> int:
    k = model.design.n_groups - 1
    return 4 + 2 * k * (k + 1)


def evidence(model: GapModel, values: Floats) -> Floats:
    """What `tests_with_gaps` needs of samples x features values, as the `evidence_size` rows of one array."""
    tested, partial = model.design.model.indicators[:, :-1], partly_seen(values)
    whole, seen = Seen.of(np.where((np.abs(values) > HUGE).any(axis=0), np.nan, values)), Seen.of(values[:, partial])
    chances = model.curves.chances(~seen.mask, seen.levels)
    spreads, corrected = model.spreads(seen, model.null_fit(seen.mask)), whole.values - whole.levels
    corrected[:, partial] -= spreads * slopes(chances, spreads) * chances.gap
    of_values = _Part.of(model.null_fit(whole.mask), tested, corrected)

    weights = detection_weights(seen, chances, model.spreads(seen, model.full_fit(seen.mask)))
    fit = model.null_fit(np.maximum(chances.gap * (1 - chances.gap), 1e-6) * weights**2)
    of_gaps = _Part(*map(np.zeros_like, of_values))
    part = _Part.of(fit, tested, _detection_residuals(model, seen, chances) / weights)
    of_gaps.scores[partial], of_gaps.information[partial] = part
    flat = [array.reshape(len(array), -1).T for array in (*of_values, *of_gaps)]
    return np.vstack([whole.mask.sum(axis=0), whole.levels, *whole.squares(model.full_fit(whole.mask)), *flat])


def _detection_residuals(model: GapModel, seen: Seen, chances: Chances) -> Floats:
    """Logistic working residuals, of a squared length that is at most their dimension, plus the surprise."""
    variances = np.maximum(chances.gap * (1 - chances.gap), 1e-6)
    fit = model.null_fit(variances)
    residuals, dimensions = fit.residuals((seen.mask - 1 + chances.gap) / variances), len(variances) - fit.rank
    squares = (variances * residuals**2).sum(axis=0)
    dispersions = np.maximum(squares / np.maximum(dimensions, 1), 1)
    pattern = seen.mask - np.average(seen.mask, axis=0, weights=variances)
    pattern /= np.sqrt((variances * pattern**2).sum(axis=0))
    lengthening = np.sqrt(squares / dispersions + chances.surprise) - np.sqrt(squares / dispersions)
    return residuals / np.sqrt(dispersions) + lengthening * pattern


def tests_with_gaps(model: GapModel, rows: Floats, *, trend: bool) -> Table:
    """`statistic` is the t or F that has the same p-value in a feature without gaps."""
    k, (counts, levels, squares, df) = model.design.n_groups - 1, rows[:4]
    of_values, of_gaps = (_Part(part[:k].T, part[k:].T.reshape(-1, k, k)) for part in np.split(rows[4:], 2))
    explained, directions = of_values.squares()
    varies = explained + squares > (1e-12 * levels) ** 2
    known = varies & (df > 0)
    prior = fit_prior(squares[known] / df[known], df[known], levels[known] if trend else None)
    order = np.argsort(levels[known])
    priors = np.interp(levels, levels[known][order], prior.variances[order]) if known.any() else 0
    variances = np.maximum((prior.df * priors + squares) / np.maximum(prior.df + df, 1), 1e-12 * explained + _TINY)
    total_df, directions = np.minimum(prior.df + df, df[known].sum()), np.maximum(directions, 1)
    alone = np.where(total_df > 0, fdtrc(directions, total_df, explained / directions / variances), 1)

    normal = np.sqrt(chdtri(directions, np.maximum(alone, _TINY)) / np.maximum(explained, _TINY))
    both = _Part(of_values.scores * normal[:, None] + of_gaps.scores, of_values.information + of_gaps.information)
    chi_square, directions = both.squares()
    usable = (directions > 0) & (counts > 1) & (varies | (counts < model.design.n_samples))
    pvalue = np.where(usable, np.maximum(chdtrc(np.maximum(directions, 1), chi_square), _TINY), np.nan)
    usual_df = min(prior.df + model.design.model.residual_df, max(df[known].sum(), 1))
    if k == 1:
        statistic = -np.sign(both.scores[:, 0]) * stdtrit(usual_df, pvalue / 2)
    else:
        statistic = usual_df / k * (1 / betaincinv(usual_df / 2, k / 2, pvalue) - 1)
    return {"statistic": statistic, "pvalue": pvalue, "mean": np.where(usable, levels, np.nan)}
