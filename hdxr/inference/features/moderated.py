"""Each feature's moderated t, or for three or more groups its moderated F (Smyth 2004); or Cox's score test."""

import numpy as np
from scipy.special import fdtrc, ndtr, stdtr

from hdxr.inference.designs.design import Design
from hdxr.inference.features.background import Background, Moments
from hdxr.inference.steps.tables import Table


def moderated_tests(moments: Moments, design: Design, *, trend: bool) -> Table:
    """Test every feature, with one variance for all groups. A feature that cannot be tested has NaN."""
    background, k = Background.fit(moments, design, pooled=True, trend=trend), design.n_groups
    standardized = moments.effects(design) / np.sqrt(background.variances)[:, None]
    if design.hazards:
        scores, variances = moments.cox[:, 0], np.where(moments.cox[:, 1] > 0, moments.cox[:, 1], np.nan)
        difference, statistic = scores / variances, scores / np.sqrt(variances)
        pvalue = 2 * ndtr(-np.abs(statistic))
    elif k <= 2:
        difference, statistic = design.unit * moments.means @ [1, -1][:k], standardized[:, 0]
        pvalue = 2 * stdtr(background.total_df, -np.abs(statistic))
    else:
        difference, statistic = np.ptp(moments.means, axis=1), np.square(standardized).mean(axis=1)
        pvalue = fdtrc(k - 1, background.total_df, statistic)
    found = {"difference": difference, "statistic": statistic, "pvalue": np.maximum(pvalue, np.finfo(float).tiny)}
    table = {
        name: np.where(moments.usable, values, np.nan) for name, values in {**found, "mean": moments.level}.items()
    }
    return {**table, "n_missing": moments.gaps}
