"""Draw the manual's pictures of real studies: HDXR_REFERENCE_DATA=FOLDER python scripts/make_pictures.py"""

import os
from pathlib import Path

from matplotlib.axes import Axes

import hdxr

TARGET = Path(__file__).parents[1] / "docs" / "images"


def save(name: str, ax: Axes) -> None:
    ax.figure.savefig(TARGET / f"{name}.png", dpi=80)


def main(data: Path) -> None:
    ds = hdxr.datasets.leukemia()
    result = hdxr.test_sets(ds, "chen_qin", group="subtype", levels=["BCR/ABL", "NEG"], min_size=20)
    save("leukemia-top-sets", hdxr.plot.top_sets(result, sets=hdxr.group_sets(ds, result).index[:12]))

    ds = hdxr.read(data / "irradiation/counts.csv.gz", samples=data / "irradiation/samples.csv", gene_sets="hallmark")
    ds = hdxr.preprocess.select_samples(ds, p53="wt")
    result = hdxr.test_sets(ds, "enrichment", counts=True, group="Treatment", levels=["IR", "mock"])
    save("irradiation-sets", hdxr.plot.dots(hdxr.to_dataframe(result).query("qvalue <= 0.05")))
    save("irradiation-p53", hdxr.plot.heatmap(ds, "HALLMARK_P53_PATHWAY", result, n=20))

    ds = hdxr.read(data / "interferon/counts.csv.gz", samples=data / "interferon/samples.tsv.gz", gene_sets="hallmark")
    result = hdxr.test_sets(ds, "enrichment", counts=True, group="treatment", control="Mock", by="time")
    save("interferon-contrasts", hdxr.plot.contrasts(result, n=20))

    ds = hdxr.read(data / "oesophagus/data_cna_hg19.seg", samples=data / "oesophagus/data_clinical_sample.txt")
    save("oesophagus-peaks", hdxr.plot.recurrence(hdxr.recurrence(ds, genome="hg19", mark=["MYC", "CDKN2A"])))
    found = hdxr.loci(ds, group="ONCOTREE_CODE", levels=["ESCC", "ESCA"], genome="hg19")
    save("oesophagus-frequencies", hdxr.plot.frequencies(ds, found))


if __name__ == "__main__":
    main(Path(os.environ["HDXR_REFERENCE_DATA"]))
