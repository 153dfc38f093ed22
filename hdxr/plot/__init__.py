"""Plots of results and their data. Each function draws on `ax`, or on a new figure, and returns the axes."""

from hdxr.plot.copy_number import frequencies, locus, recurrence
from hdxr.plot.experiments import contrasts
from hdxr.plot.features import mean_curves, set_features
from hdxr.plot.genes import heatmap
from hdxr.plot.network import network
from hdxr.plot.pvalues import fdr, pvalue_histogram, qq
from hdxr.plot.ranks import ranks
from hdxr.plot.rates import power_curves, size_curves
from hdxr.plot.regions import autocorrelation, genome
from hdxr.plot.samples import library_sizes, principal_components
from hdxr.plot.scores import scores
from hdxr.plot.sets import change_points, dots, top_sets
from hdxr.plot.trends import trend
from hdxr.plot.volcano import volcano

__all__ = [
    "autocorrelation",
    "change_points",
    "contrasts",
    "dots",
    "fdr",
    "frequencies",
    "genome",
    "heatmap",
    "library_sizes",
    "locus",
    "mean_curves",
    "network",
    "power_curves",
    "principal_components",
    "pvalue_histogram",
    "qq",
    "ranks",
    "recurrence",
    "scores",
    "set_features",
    "size_curves",
    "top_sets",
    "trend",
    "volcano",
]
