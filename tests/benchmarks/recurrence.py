"""Recurrent changes: python -m tests.benchmarks.recurrence [null limits pancreas gliomas speed] [large FOLDER]"""

import sys
import time
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd

import hdxr
from tests.benchmarks.loci import oesophagus
from tests.benchmarks.measure import best_time, cluster, reference_data, show, worker_state

RUNS, DRAWS = 200, 199


def glioma(**options):
    folder = reference_data() / "glioma"
    return hdxr.read(folder / "segments.seg.gz", samples=folder / "patients.tsv", **options)


def moved(ds, n, rng):
    """Some tumours, with each one's chromosomes in a random order, and each read from a random place on."""
    x, chromosomes = ds.X.values[rng.choice(ds.sizes["sample"], n, replace=False)], ds.chromosome.values
    parts = [np.flatnonzero(chromosomes == name) for name in pd.unique(chromosomes)]
    for row in x:
        order = np.concatenate([np.roll(parts[i], rng.integers(len(parts[i]))) for i in rng.permutation(len(parts))])
        row[:] = np.roll(row[order], rng.integers(len(row)))
    return hdxr.from_arrays(x, chromosome=chromosomes, position=ds.position.values)


def cohorts():
    tumours = glioma(bin_size=200_000)
    return {"oesophagus": oesophagus(bin_size=200_000), "gliomas": tumours.sel(sample=tumours.sample_kind == "tumour")}


def null():
    def share(ds, n):
        rng = np.random.default_rng(n)
        found = (hdxr.recurrence(moved(ds, n, rng), genome="hg19", resamples=DRAWS, seed=run) for run in range(RUNS))
        return 100 * np.mean([(own.pvalue <= 0.05).any().item() for own in found])

    show(
        ["Cohort", "Tumours", "With a peak (%)"],
        ((k, n, share(ds, n)) for k, ds in cohorts().items() for n in (30, 150)),
    )


def limits():
    """Each carrier's event holds the driver, and reaches an exponentially distributed distance to either side."""

    def coverage(ds, carriers, reach):
        rng, inside = np.random.default_rng(carriers), []
        for run in range(RUNS // 5):
            own = moved(ds, 100, rng)
            middles = {name: np.flatnonzero(own.chromosome.values == name)[-150] for name in "12345"}
            for place in middles.values():
                for row in rng.choice(100, carriers, replace=False):
                    left, right = rng.exponential(reach, 2).astype(int)
                    own.X.values[row, place - left : place + min(right, 140) + 1] += rng.uniform(0.3, 1.5)
            peaks = hdxr.to_dataframe(hdxr.recurrence(own, genome="hg19", resamples=DRAWS, seed=run))
            for name, place in middles.items():
                at = own.position.values[place]
                near = peaks[peaks.chromosome == name].query(
                    "kind == 'gain' and pvalue <= 0.05 and start <= @at <= end"
                )
                inside += [row.peak_start <= at <= row.peak_end for row in near[:1].itertuples()]
        return len(inside), 100 * np.mean(inside)

    ds = cohorts()["oesophagus"]
    rows = ((n, reach / 5, *coverage(ds, n, reach)) for n in (12, 30) for reach in (3, 25))
    show(["Carriers of 100", "Mean reach (Mb)", f"Found of {RUNS}", "Inside the limits (%)"], rows)


def pancreas():
    folder = reference_data() / "formats"
    ours = hdxr.to_dataframe(hdxr.recurrence(hdxr.read(folder / "PDAC_CopyWriteR_segment.tsv.gz"), genome="hg38"))
    table = pd.read_csv(folder / "PDAC_all_lesions.conf_99.txt.gz", sep="\t").iloc[:, :7]
    table = table[~table.iloc[:, 0].str.contains("CN values") & table.iloc[:, 2].str.match(r"chr\d")]
    ours = ours[ours.chromosome.str.isdecimal()]
    theirs = table.iloc[:, 2].str.extract(r"chr(\w+):(\d+)-(\d+)").astype({1: int, 2: int})
    kinds = np.where(table.iloc[:, 0].str.startswith("Amp"), "gain", "loss")
    meets = np.array(
        [
            (ours.kind == kind) & (ours.chromosome == name) & (ours.peak_start <= end) & (ours.peak_end >= start)
            for kind, (name, start, end) in zip(kinds, theirs.values, strict=True)
        ]
    )
    significant, widths = table.iloc[:, 6].to_numpy(float) < 0.05, (theirs[2] - theirs[1]) / 1e6
    rows = [("GISTIC", significant.sum(), len(table), "", widths.median())]
    for name, own in (
        ("q <= 0.25", ours.qvalue <= 0.25),
        ("q < 0.05", ours.qvalue < 0.05),
        ("p <= 0.05", ours.pvalue <= 0.05),
    ):
        found, extra = meets[significant][:, own].any(axis=1).sum(), (~meets[:, own].any(axis=0)).sum()
        rows.append((f"hdxr, {name}", found, own.sum(), extra, ours.length[own].median() / 1e6))
    show(["", "GISTIC's peaks at q < 0.05 met", "Peaks", "Not among GISTIC's", "Median width (Mb)"], rows)


def gliomas():
    ds = glioma()
    peaks = hdxr.to_dataframe(hdxr.recurrence(ds, genome="hg19"))
    rows = []
    for gene, kind in (("EGFR", "gain"), ("CDK4", "gain"), ("MDM4", "gain"), ("CDKN2A", "loss")):
        own = peaks[(peaks.kind == kind) & peaks.genes.str.contains(rf"\b{gene}\b")]
        rows += [(gene, row.length / 1e6, row.carriers, row.pvalue) for row in own[:1].itertuples()] or [(gene, "none")]
    show(["Gene", "Width (Mb)", "Carriers", "p"], rows)
    known = ds.sel(sample=ds.IDH_CODEL_SUBTYPE.astype(str).str.startswith("IDH"))
    known = known.assign_coords(codeleted=known.IDH_CODEL_SUBTYPE == "IDHmut-codel")
    loci = hdxr.to_dataframe(hdxr.loci(known, group="codeleted", genome="hg19", resamples=999))
    show(["Locus", "Band", "Statistic", "p"], loci[["locus", "band", "statistic", "pvalue"]].values[:4])
    normals = hdxr.recurrence(ds.sel(sample=ds.sample_kind == "normal"), genome="hg19")
    found = hdxr.to_dataframe(normals).query("pvalue <= 0.05")
    show(["Normals", "Carriers", "Genes", "Flags"], found[["locus", "carriers", "genes", "flags"]].values)
    print("Arms at q <= 0.05:", hdxr.to_dataframe(normals, arms=True).query("qvalue <= 0.05").values.tolist())


def speed():
    ds = glioma()
    ds = ds.isel(sample=np.flatnonzero(ds.sample_kind == "tumour")[:500]).load()
    ds = ds.assign_coords(group=("sample", np.arange(500) % 2))
    ours, loci = (best_time(lambda run=run: run(ds, genome="hg19"), 2) for run in (hdxr.recurrence, hdxr.loci))
    show(["recurrence (s)", "loci (s)", "Ratio"], [(ours, loci, ours / loci)])


def large(folder):
    if not (path := Path(folder, "cohort.zarr")).exists():
        ds = oesophagus()
        x = da.from_array(ds.X.values.astype(np.float32), (-1, 1024))[np.arange(10_000) % ds.sizes["sample"]]
        hdxr.save(hdxr.from_arrays(x, chromosome=ds.chromosome.values, position=ds.position.values), path)
    with cluster(2, "1.5GB") as client:
        start = time.perf_counter()
        count = hdxr.recurrence(hdxr.open_dataset(path), genome="hg19").sizes["locus"]
        seconds, states = time.perf_counter() - start, client.run(worker_state).values()
    row = seconds, count, round(max(own.peak for own in states) / 1e6), sum(own.spilled for own in states)
    show(["Seconds", "Peaks", "Worker peak (MB)", "Spilled"], [row])


if __name__ == "__main__":
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    parts = iter(sys.argv[1:] or ["null", "limits", "pancreas", "gliomas", "speed"])
    for part in parts:
        large(next(parts)) if part == "large" else globals()[part]()
