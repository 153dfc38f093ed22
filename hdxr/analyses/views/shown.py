"""The data as plots show them: counts on the log scale, and the samples in their groups or cells."""

from dataclasses import replace

import xarray as xr

from hdxr.analyses.comparison.compare import Comparison, compare
from hdxr.analyses.comparison.options import ComparisonOptions
from hdxr.analyses.steps.values import with_measurable_counts
from hdxr.errors import recorded_warnings
from hdxr.preprocess.counts import log_counts

#: Attribute of a dataset that `shown_data` has made of counts, so that a report does that once for all its plots.
_LOGGED = "shown_counts"


def shown_data(ds: xr.Dataset, compared: ComparisonOptions | None) -> xr.Dataset:
    """Of counts, the tested genes as log2(normalized count + 1). Other values stay as they are."""
    if compared is None or not compared.counts or _LOGGED in ds.attrs:
        return ds
    with recorded_warnings(silent=True):  # the test has said it all
        return log_counts(with_measurable_counts(ds, compare(ds, compared))[0]).assign_attrs({_LOGGED: 1})


def shown_groups(ds: xr.Dataset, compared: ComparisonOptions) -> Comparison:
    """The compared groups, or an interaction's cells."""
    with recorded_warnings(silent=True):
        return compare(ds, replace(compared, covariates=None)).by_cells()
