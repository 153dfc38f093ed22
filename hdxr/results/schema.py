"""The variables of each kind of result. `hdxr.results.info` has the attributes."""

from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple

import dask.array as da
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from hdxr.labelled import variables as v

METHOD, BOUNDARY = "method", "boundary"

#: How the variables begin that hold a group's share of each kind of change, in results of loci and of regions.
SHARES = {
    "gains_": "a gain",
    "losses_": "a loss",
    "amplifications_": "an amplification",
    "deep_deletions_": "a deep deletion",
}

#: How the variables begin that count a group's values, in a result of features with gaps.
SEEN = "n_seen_"


class Variable(NamedTuple):
    dims: tuple[str, ...]
    dtype: type
    meaning: str


_BOTH, _SET, _FEATURE, _LOCUS = (METHOD, v.SET), (v.SET,), (v.FEATURE,), (v.LOCUS,)

#: What `test_sets` computes, in the order of a table's columns.
OF_SETS = {
    "size": Variable(_SET, int, "features of the set that the dataset has"),
    "statistic": Variable(_BOTH, float, "the paper's standardized statistic; T for the maximum tests"),
    "pvalue": Variable(_BOTH, float, "p-value"),
    "qvalue": Variable(_BOTH, float, "p-value adjusted over the method's tested sets"),
    "status": Variable(_BOTH, object, "'ok', or why the set was not tested"),
    "effect": Variable(
        _BOTH, float, "how large the difference is; for a competitive test, the standardized enrichment"
    ),
    "leading_features": Variable(_BOTH, object, "the features that differ most, strongest first, with their direction"),
    "direction": Variable(_SET, object, "'up' or 'down': the sign of mean_difference"),
    "mean_difference": Variable(
        _SET, float, "first level minus second, averaged over the set's features by their signs"
    ),
    "pvalue_error": Variable(_BOTH, float, "Monte Carlo standard error of the p-value"),
    "pvalue_source": Variable(_BOTH, object, "formula, resampling, enumeration, importance sampling or upper bound"),
    "critical_value": Variable(_BOTH, float, "the value of the statistic that rejects at level alpha"),
    "tested_size": Variable(_SET, int, "features tested: the size less constant and dropped features"),
    "n_missing": Variable(_SET, int, "missing values in a tested set"),
    "leading_edge": Variable(_BOTH, object, "the genes that carry the difference, strongest first"),
}
#: What `enrichment` adds. The correlation is the mean one among a set's genes.
OF_CORRELATION = {
    "correlation": Variable(_BOTH, float, "the correlation among the set's genes, given the prior and its residuals"),
    "prior_correlation": Variable(_BOTH, float, "the mean of the prior on that correlation"),
    "prior_correlation_sd": Variable(_BOTH, float, "the standard deviation of that prior"),
    "reference_weight": Variable(_BOTH, float, "the share of the prior that follows the reference"),
}
#: What a result of `test_ranked` keeps of its table, beside the membership. Each is named after one of `OF_FEATURES`.
OF_RANKED_GENES = {
    "gene_statistic": Variable(_FEATURE, float, "the score that ranks the gene"),
    "gene_difference": Variable(_FEATURE, float, "the table's log fold change"),
    "gene_pvalue": Variable(_FEATURE, float, "the table's p-value"),
    "gene_qvalue": Variable(_FEATURE, float, "the table's adjusted p-value"),
}
OF_CHANGE_POINTS = {
    "changes": Variable(_BOTH, object, "the boundaries at which the set changes"),
    "change": Variable((*_BOTH, BOUNDARY), bool, "whether it changes at this boundary"),
    "boundary_pvalue": Variable((*_BOTH, BOUNDARY), float, "p-value of the two stages beside the boundary"),
}
OF_REGIONS = {
    "band": Variable(_SET, object, "the region's bands"),
    "genes": Variable(_SET, object, "the region's genes, in order"),
    "finding": Variable(_SET, object, "who has the change, in words"),
}
OF_FEATURES = {
    "difference": Variable(
        _FEATURE, float, "first level minus second; for more groups, the highest mean minus the lowest"
    ),
    "statistic": Variable(_FEATURE, float, "moderated t; for more than two groups, moderated F"),
    "pvalue": Variable(_FEATURE, float, "p-value"),
    "qvalue": Variable(_FEATURE, float, "p-value adjusted over the tested features"),
    "mean": Variable(_FEATURE, float, "the mean over the compared samples"),
    "n_missing": Variable(_FEATURE, int, "missing values"),
}
OF_LOCI = {
    "chromosome": Variable(_LOCUS, object, "the locus's chromosome"),
    "start": Variable(_LOCUS, int, "its first base, from 1"),
    "end": Variable(_LOCUS, int, "its last base"),
    "band": Variable(_LOCUS, object, "the bands of the peak"),
    "peak_start": Variable(_LOCUS, int, "the first base of the stretch where the evidence is strongest"),
    "peak_end": Variable(_LOCUS, int, "its last base"),
    "genes": Variable(
        _LOCUS,
        object,
        "the genes at the peak, nearest to its largest difference first; or in brackets the nearest gene",
    ),
    "difference": Variable(
        _LOCUS, float, "at the peak: first level minus second; for more groups, the highest mean minus the lowest"
    ),
    "pvalue": Variable(_LOCUS, float, "p-value, adjusted for the whole search"),
    "statistic": Variable(_LOCUS, float, "the score of the window that found the locus, on the scale of a chi-square"),
    "size": Variable(_LOCUS, int, "features from start to end"),
    "length": Variable(_LOCUS, int, "bases from start to end"),
    "marked_genes": Variable(_LOCUS, object, "those of the genes that were to be marked"),
    "flags": Variable(_LOCUS, object, "why the locus may not be a somatic change"),
    "extent_bands": Variable(_LOCUS, object, "the bands from start to end"),
    "mean_difference": Variable(_LOCUS, float, "the difference from start to end"),
    "within": Variable(_LOCUS, object, "the narrowest locus that holds this one"),
    "finding": Variable(_LOCUS, object, "who has the change, in words"),
}
OF_RECURRENCE = {
    "kind": Variable(_LOCUS, object, "gain or loss"),
    "chromosome": Variable(_LOCUS, object, "the peak's chromosome"),
    "start": Variable(
        _LOCUS, int, "with end, the stretch in which the carriers' changes add up to half the peak's score"
    ),
    "end": Variable(_LOCUS, int, "its last base"),
    "band": Variable(_LOCUS, object, "the bands of the peak"),
    "peak_start": Variable(_LOCUS, int, "the first base of the peak's confidence limits, from 1"),
    "peak_end": Variable(_LOCUS, int, "their last base"),
    "genes": Variable(
        _LOCUS, object, "the genes within the limits, nearest to the summit first; or in brackets the nearest gene"
    ),
    "marked_genes": Variable(_LOCUS, object, "those of the genes that were to be marked"),
    "length": Variable(_LOCUS, int, "bases from peak_start to peak_end"),
    "carriers": Variable(_LOCUS, int, "samples with a focal change at the summit"),
    "share": Variable(_LOCUS, float, "the carriers' share of the samples"),
    "high_level_share": Variable(
        _LOCUS, float, "share of the samples that are carriers with an amplification, or with a deep deletion"
    ),
    "finding": Variable(_LOCUS, object, "the kind and the share in words"),
    "statistic": Variable(_LOCUS, float, "the score: the carriers' summed log2 ratios, less their background"),
    "pvalue": Variable(_LOCUS, float, "p-value for the whole genome, over gains and losses"),
    "qvalue": Variable(_LOCUS, float, "false discovery rate among the peaks of its kind"),
    "flags": Variable(_LOCUS, object, "why the peak may not be a somatic change"),
    "carrier_samples": Variable(_LOCUS, object, "the carriers' ids"),
    "arm_name": Variable((v.ARM_ROW,), object, "the arm"),
    "arm_kind": Variable((v.ARM_ROW,), object, "gain or loss"),
    "arm_carriers": Variable((v.ARM_ROW,), int, "samples in which the arm has that change"),
    "arm_share": Variable((v.ARM_ROW,), float, "their share of the samples"),
    "arm_pvalue": Variable((v.ARM_ROW,), float, "p-value"),
    "arm_qvalue": Variable((v.ARM_ROW,), float, "p-value adjusted over the arms"),
    "place_chromosome": Variable((v.PLACE,), object, "the chromosome of a place at which a score changes"),
    "place_position": Variable((v.PLACE,), int, "its position"),
    "gain_score": Variable((v.PLACE,), float, "the sum of the samples' focal gains"),
    "loss_score": Variable((v.PLACE,), float, "the sum of their focal losses"),
}


class Kind(Enum):
    """Each kind of result, with the variables that tell it from those below. They survive selections and CSV files."""

    RECURRENCE = (v.LOCUS, "pvalue", "carriers")
    LOCI = (v.LOCUS, "pvalue")
    REGIONS = (v.SET, METHOD, "size", "statistic", "pvalue", "qvalue", "status", "chromosome")
    SETS = (v.SET, METHOD, "size", "statistic", "pvalue", "qvalue", "status")
    FEATURES = ("difference", "pvalue", "qvalue")

    @classmethod
    def of(cls, result: object) -> "Kind | None":
        """None for anything that is neither a result nor its table."""
        names = set(result.variables) if isinstance(result, xr.Dataset) else set()
        if isinstance(result, pd.DataFrame):
            names = {*result.columns, *result.index.names}
        return next((kind for kind in cls if names.issuperset(kind.value)), None)

    @property
    def has_loci(self) -> bool:
        return self in (Kind.LOCI, Kind.RECURRENCE)

    @property
    def has_methods(self) -> bool:
        return self in (Kind.SETS, Kind.REGIONS)

    @property
    def is_genomic(self) -> bool:
        return self.has_loci or self is Kind.REGIONS

    @property
    def noun(self) -> str:
        """What one row is."""
        return "peaks" if self is Kind.RECURRENCE else self.name.lower()


VARIABLES = {
    Kind.SETS: OF_SETS | OF_CORRELATION | OF_RANKED_GENES | OF_CHANGE_POINTS,
    Kind.REGIONS: OF_SETS | OF_CORRELATION | OF_CHANGE_POINTS | OF_REGIONS,
    Kind.FEATURES: OF_FEATURES,
    Kind.LOCI: OF_LOCI,
    Kind.RECURRENCE: OF_RECURRENCE,
}


def labelled(
    values: Mapping[str, Any], declared: Mapping[str, Variable], sizes: Mapping[str, int] | None = None
) -> dict[str, xr.Variable]:
    """Give values their declared dimensions and meanings. Delayed ones become lazy arrays of these `sizes`."""
    found = {}
    for name, array in values.items():
        dims, dtype, meaning = declared[name]
        if sizes is not None and isinstance(array, Delayed):
            array = da.from_delayed(array, tuple(sizes[dim] for dim in dims), dtype)
        found[name] = xr.Variable(dims, array, {"long_name": meaning})
    return found
