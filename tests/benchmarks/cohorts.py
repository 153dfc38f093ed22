"""Public cohorts with the Hallmark and Reactome sets, or for yeast GO processes. docs/data-sources.md says where from.

HDXR_COHORTS names a folder with NAME.tsv for each cohort that is not among the reference studies, and u133_genes.tsv.
"""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np

import hdxr
from tests.benchmarks import count_studies
from tests.benchmarks.measure import reference_data

#: The priors' constants were chosen on the first, and the second were not run until those were fixed.
TUNING = ("pickrell", "NEG", "NCI-60", "colon", "ovary", "yeast snf2")
HELD_OUT = ("montgomery", "cheung", "bladder", "muscle", "armstrong", "yeast")
COUNTS = ("pickrell", "montgomery", "cheung", "yeast snf2", "yeast")


@cache
def cohort(name):
    """One group of samples, with the sets of 10 to 500 features. Arrays keep the brightest probe of each gene."""
    ds = _yeast(name) if name.startswith("yeast") else hdxr.add_gene_sets(_human(name), ["hallmark", "reactome"])
    sizes = hdxr.membership(ds).sum(axis=1)
    return ds.isel(set=np.flatnonzero((sizes >= 10) & (sizes <= 500)))


def _yeast(name):
    ds = count_studies.yeast()
    return ds.isel(sample=(((ds.strain == "WT") == (name == "yeast")) & ~ds.bad).values)


def _human(name):
    data = reference_data()
    u95 = data / "leukemia/probe_genes.tsv"
    if name == "pickrell":
        return hdxr.read(data / "lymphoblasts/counts.tsv.gz")
    if name == "NCI-60":
        ds = hdxr.read(data / "formats/P53.txt", samples=data / "formats/P53.cls")
        return hdxr.preprocess.log2(hdxr.preprocess.select_samples(ds, group="MUT"), floor=1)
    if name == "NEG":
        ds = hdxr.read(data / "leukemia/expression.tsv.gz", samples=data / "leukemia/samples.tsv", feature_map=u95)
        return _brightest(hdxr.preprocess.select_samples(ds, lineage="B", subtype="NEG"))
    folder = Path(os.environ.get("HDXR_COHORTS") or sys.exit("Set HDXR_COHORTS to the folder of further cohorts."))
    if name in COUNTS:
        return hdxr.read(folder / f"{name}.tsv")
    genes = u95 if name == "armstrong" else folder / "u133_genes.tsv"
    return _brightest(hdxr.read(folder / f"{name}.tsv", feature_map=genes))


def _brightest(ds):
    order = np.argsort(-ds.X.values.mean(axis=0))
    symbols, first = np.unique(ds.symbol.values[order].astype(str), return_index=True)
    return ds.isel(feature=np.sort(order[first[symbols != ""]]))
