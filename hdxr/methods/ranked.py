"""`enrichment` from the genes' scores alone. Without residuals, a set's correlation is known only by its prior."""

import numpy as np

from hdxr.inference.batches.sets import Sets
from hdxr.inference.method import OK
from hdxr.inference.nulls.inflation import Noise, Reference, inflated_tails
from hdxr.inference.steps.leading import Ranking
from hdxr.inference.steps.tables import Table, add_ranked_drivers, empty_table
from hdxr.kernels.arrays import Floats, Ints
from hdxr.methods.enrichment import NO_OTHERS, Departure, competition_among

PROCEDURE = "a normal tail for the set's mean score, averaged over an assumed distribution of its genes' correlation"

#: Scores are cut back to so many standard deviations, so that no single gene carries a set.
_MOST_DEVIATIONS = 4


def enrichment_of_scores(
    scores: Floats, sets: Sets, genes: Ints, reference: Reference | None = None, *, is_normal: bool
) -> Table:
    """Test every set, and list the genes that lead it."""
    table, centred = tested_scores(scores, sets, genes, reference, is_normal=is_normal)
    # Genes that were cut back to one value still lead in the order of their own scores.
    strength = centred + 1e-9 * np.std(centred) * np.argsort(np.argsort(scores)) / len(scores)
    ranked, rows = Ranking(strength, strength, (scores < 0).astype(np.int64)), np.flatnonzero(table["status"] == OK)
    add_ranked_drivers(table, rows, sets.take(rows), ranked, np.arange(len(scores)), signed=True, edges=True)
    return table


def tested_scores(
    scores: Floats, sets: Sets, genes: Ints, reference: Reference | None, *, is_normal: bool
) -> tuple[Table, Floats]:
    """The table, and the scores as they were tested. Unless they are z scores, all their variance may be noise."""
    weights = 1 / np.bincount(genes)[genes]
    capped = _capped(scores, weights)
    noise = float(np.cov(capped, aweights=weights, ddof=0))
    noise = min(noise, 1) if is_normal else noise
    competition = competition_among(capped, weights.sum() * np.array([[0], [noise], [0]]), genes, weights)
    departure, table = Departure.of(sets, competition, np.arange(len(scores))), empty_table(len(sets))
    rows = np.flatnonzero(np.isfinite(departure.effect))
    effects, n_genes = departure.effect[rows], departure.n_genes[rows]
    shares = np.minimum(1, departure.independent / departure.genes)[rows]
    tails = inflated_tails(effects, Noise(n_genes, shares, np.ones(len(rows))), 0, reference and reference.take(rows))
    statistics = effects / np.sqrt(1 + shares * np.maximum(n_genes - 1, 0) * tails.correlation)
    for name, column in {**tails._asdict(), "effect": effects, "statistic": statistics}.items():
        table.setdefault(name, np.full(len(sets), np.nan))[rows] = column
    table["status"][:], table["tested_size"][rows] = NO_OTHERS, sets.sizes[rows]
    table["status"][rows], table["pvalue_source"][rows] = OK, "formula"
    return table, competition.scores


def _capped(scores: Floats, weights: Floats) -> Floats:
    """Cut the scores back, until none lies too far out among those that result."""
    finite = scores[np.isfinite(scores)]
    capped = np.clip(scores, -(most := np.abs(finite).max(initial=0) or 1), most)
    # If most genes share one score, the limits would close in on it.
    least = np.quantile(np.abs(capped - np.median(capped)), 0.95) or np.inf
    for _ in range(20):
        centre = np.average(capped, weights=weights)
        limit = max(least, _MOST_DEVIATIONS * np.sqrt(np.average(np.square(capped - centre), weights=weights)))
        capped = np.clip(capped, centre - limit, centre + limit)
    return capped
