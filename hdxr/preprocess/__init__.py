"""Prepare a dataset for testing. Each step returns a new dataset, keeps a lazy X lazy, and adds a note."""

from hdxr.preprocess.cells import pseudobulk
from hdxr.preprocess.collapse import collapse_probes
from hdxr.preprocess.counts import normalize_counts
from hdxr.preprocess.filtering import filter_features
from hdxr.preprocess.regression import regress_out
from hdxr.preprocess.samples import select_samples
from hdxr.preprocess.scale import log2, log_cpm, scale_warning
from hdxr.preprocess.sva import surrogate_variables

__all__ = [
    "collapse_probes",
    "filter_features",
    "log2",
    "log_cpm",
    "normalize_counts",
    "pseudobulk",
    "regress_out",
    "scale_warning",
    "select_samples",
    "surrogate_variables",
]
