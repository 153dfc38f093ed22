"""Draw the manual's pictures of real studies: HDXR_REFERENCE_DATA=FOLDER python scripts/make_pictures.py"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

import hdxr

TARGET = Path(__file__).parents[1] / "docs" / "images"


def save(name: str, size: tuple[float, float], draw: Callable[..., Any], *arguments: Any) -> None:
    figure, ax = plt.subplots(figsize=size, layout="constrained")
    draw(*arguments, ax=ax)
    figure.savefig(TARGET / f"{name}.png", dpi=90)


def main(data: Path) -> None:
    ds = hdxr.read(data / "irradiation/counts.csv.gz", samples=data / "irradiation/samples.csv", gene_sets="hallmark")
    ds = hdxr.preprocess.select_samples(ds, p53="wt")
    result = hdxr.test_sets(ds, "enrichment", counts=True, group="Treatment", levels=["IR", "mock"])
    save("irradiation-sets", (8, 3.5), hdxr.plot.dots, result.isel(set=result.qvalue.values[0] <= 0.05))
    save("irradiation-p53", (7, 6), hdxr.plot.heatmap, ds, "HALLMARK_P53_PATHWAY", result)

    ds = hdxr.read(data / "interferon/counts.csv.gz", samples=data / "interferon/samples.tsv.gz", gene_sets="hallmark")
    result = hdxr.test_sets(ds, "enrichment", counts=True, group="treatment", control="Mock", by="time")
    save("interferon-contrasts", (9, 6), hdxr.plot.contrasts, result)

    ds = hdxr.read(data / "oesophagus/data_cna_hg19.seg", samples=data / "oesophagus/data_clinical_sample.txt")
    save(
        "oesophagus-peaks", (10, 6.5), hdxr.plot.recurrence, hdxr.recurrence(ds, genome="hg19", mark=["MYC", "CDKN2A"])
    )
    found = hdxr.loci(ds, group="ONCOTREE_CODE", levels=["ESCC", "ESCA"], genome="hg19")
    save("oesophagus-frequencies", (10, 4.5), hdxr.plot.frequencies, ds, found)


if __name__ == "__main__":
    main(Path(os.environ["HDXR_REFERENCE_DATA"]))
