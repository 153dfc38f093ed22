"""Recurrent changes: python -m tests.benchmarks.recurrence [PART ...]

The parts are null, moved, limits, power, bladder, pancreas, gliomas, speed, large FOLDER, and cost FOLDER, whose
folder holds another release.
"""

import os
import subprocess
import sys
import time
import warnings
from functools import partial
from itertools import islice
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd

import hdxr
from tests.benchmarks import tumours
from tests.benchmarks.loci import oesophagus
from tests.benchmarks.measure import best_time, cluster, reference_data, show, worker_state

RUNS, DRAWS = 200, 199

#: The rates of events, the number of tumours, and the carriers of a driver.
COHORTS = {"Quiet": (tumours.QUIET, 191, 12), "Rearranged": (tumours.REARRANGED, 150, 25)}

BLADDER = {"gain": "SOX4|E2F3 CCND1 PPARG MDM2 EGFR ERBB2 CCNE1 MYC", "loss": "CDKN2A RB1 PTEN"}


def glioma(**options):
    folder = reference_data() / "glioma"
    return hdxr.read(folder / "segments.seg.gz", samples=folder / "patients.tsv", **options)


def scrambled(ds, n, rng):
    """Some tumours, with each one's chromosomes in a random order, and each read from a random place on."""
    x, chromosomes = ds.X.values[rng.choice(ds.sizes["sample"], n, replace=False)], ds.chromosome.values
    parts = [np.flatnonzero(chromosomes == name) for name in pd.unique(chromosomes)]
    for row in x:
        order = np.concatenate([np.roll(parts[i], rng.integers(len(parts[i]))) for i in rng.permutation(len(parts))])
        row[:] = np.roll(row[order], rng.integers(len(row)))
    return hdxr.from_arrays(x, chromosome=chromosomes, position=ds.position.values)


def searched(ds, run):
    return hdxr.to_dataframe(hdxr.recurrence(ds, genome="hg19", resamples=DRAWS, seed=run))


def false_peaks(make, runs):
    """The percentages of cohorts with a peak at p <= 0.05, and with any listed peak."""
    tables = [searched(make(np.random.default_rng([1, run])), run) for run in range(runs)]
    return runs, *100 * np.mean([((table.pvalue <= 0.05).any(), len(table) > 0) for table in tables], axis=0)


def null():
    def row(name, rates, n):
        return name, *false_peaks(lambda rng: tumours.measured(rng, tumours.passengers(rng, n, rates)), RUNS)

    show(["Cohort", "Runs", "p <= 0.05 (%)", "q <= 0.25 (%)"], (row(name, *own[:2]) for name, own in COHORTS.items()))


def moved():
    gliomas = glioma(bin_size=200_000)
    gliomas = gliomas.sel(sample=gliomas.sample_kind == "tumour")
    cohorts = [("Oesophagus", oesophagus(bin_size=200_000), RUNS // 4), ("Gliomas", gliomas, RUNS)]
    rows = ((name, *false_peaks(partial(scrambled, ds, 100), runs)) for name, ds, runs in cohorts)
    show(["Cohort", "Runs", "p <= 0.05 (%)", "q <= 0.25 (%)"], rows)


def planted(cohort, carriers, reach, run, *, strong=False):
    """For eight drivers, gains and losses by turns: the peak's p-value and width, and whether it holds the driver."""
    rng, (rates, n, _), bins = np.random.default_rng([2, run]), COHORTS[cohort], tumours.genome()[0]
    copies, arms = tumours.passengers(rng, n, rates), ["1p", "2q", "3q", "4q", "5q", "6q", "7q", "8q"]
    places = [tumours.plant(rng, copies, arm, carriers, reach, (-1) ** i) for i, arm in enumerate(arms)]
    for i, arm in enumerate(["9p", "10q", "11q", "12q", "13q", "14q", "15q", "17q"] * strong):
        tumours.plant(rng, copies, arm, n // 3, 3, (-1) ** i)
    peaks = searched(tumours.measured(rng, copies), run)
    for i, (chromosome, at) in enumerate(bins.values[places]):
        own = peaks[(peaks.kind == ("gain", "loss")[i % 2]) & (peaks.chromosome == chromosome)]
        found = [
            (p.pvalue, p.length / 1e6, p.peak_start <= at <= p.peak_end)
            for p in own.itertuples()
            if p.start <= at <= p.end
        ]
        yield found[0] if found else (np.inf, np.nan, False)


def limits():
    def row(cohort, reach):
        found = np.array([own for run in range(15) for own in planted(cohort, COHORTS[cohort][2], reach, run)])
        _, widths, inside = found[found[:, 0] <= 0.05].T
        return cohort, reach, len(inside), 100 * inside.mean(), np.median(widths)

    rows = (row(cohort, reach) for cohort in COHORTS for reach in (0.6, 5, 25))
    show(["Cohort", "Mean reach (Mb)", "Found of 120", "Inside the limits (%)", "Median width (Mb)"], rows)


def power():
    def share(cohort, carriers, strong):
        return 100 * np.mean(
            [p <= 0.05 for run in range(10) for p, *_ in planted(cohort, carriers, 3, run, strong=strong)]
        )

    weak = {"Quiet": 7, "Rearranged": 20}
    rows = ((name, count, share(name, count, False), share(name, count, True)) for name, count in weak.items())
    show(["Cohort", "Carriers", "Found of 80 (%)", "With eight strong drivers elsewhere"], rows)


def bladder():
    peaks = hdxr.to_dataframe(hdxr.recurrence(hdxr.read(reference_data() / "bladder/segments.seg.gz"), genome="hg19"))
    rows = []
    for kind, genes in BLADDER.items():
        for gene in genes.split():
            own = peaks[(peaks.kind == kind) & peaks.genes.str.contains(rf"(?:^|; )(?:{gene})(?:;|$)")][:1]
            rows += [(gene, p.Index + 1, p.length / 1e6, p.pvalue, p.qvalue) for p in own.itertuples()] or [
                (gene, "none")
            ]
    show(["Gene", f"Row of {len(peaks)}", "Width (Mb)", "p", "q"], rows)
    show(["Peak", "Band", "Flags"], peaks[peaks.band.str.contains("[pq]11")][["locus", "band", "flags"]].values)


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
    peaks = hdxr.to_dataframe(hdxr.recurrence(ds, genome="hg19", resamples=999))
    rows = []
    for gene, kind in (("EGFR", "gain"), ("CDK4", "gain"), ("MDM4", "gain"), ("CDKN2A", "loss")):
        own = peaks[(peaks.kind == kind) & peaks.genes.str.contains(rf"\b{gene}\b")]
        rows += [(gene, row.length / 1e6, row.carriers, row.pvalue) for row in own[:1].itertuples()] or [(gene, "none")]
    show(["Gene", "Width (Mb)", "Carriers", "p"], rows)
    known = ds.sel(sample=ds.IDH_CODEL_SUBTYPE.astype(str).str.startswith("IDH"))
    known = known.assign_coords(codeleted=known.IDH_CODEL_SUBTYPE == "IDHmut-codel")
    loci = hdxr.to_dataframe(hdxr.loci(known, group="codeleted", genome="hg19", resamples=999))
    show(["Locus", "Band", "Statistic", "p"], loci[["locus", "band", "statistic", "pvalue"]].values[:4])
    normals = hdxr.recurrence(ds.sel(sample=ds.sample_kind == "normal"), genome="hg19", resamples=999)
    found = hdxr.to_dataframe(normals).query("pvalue <= 0.05")
    show(["Normals", "Carriers", "Genes", "Flags"], found[["locus", "carriers", "genes", "flags"]].values)
    print("Arms at q <= 0.05:", hdxr.to_dataframe(normals, arms=True).query("qvalue <= 0.05").values.tolist())


def speed():
    ds = glioma()
    ds = ds.isel(sample=np.flatnonzero(ds.sample_kind == "tumour")[:500]).load()
    ds = ds.assign_coords(group=("sample", np.arange(500) % 2))
    ours, loci = (best_time(lambda run=run: run(ds, genome="hg19"), 2) for run in (hdxr.recurrence, hdxr.loci))
    show(["recurrence (s)", "loci (s)", "Ratio"], [(ours, loci, ours / loci)])


_COST = """
import resource, sys, time, hdxr, numpy as np
ds = hdxr.read(sys.argv[1])
hdxr.recurrence(ds.isel(sample=slice(20)), genome="hg19", resamples=9)
x = ds.X.astype("f4").chunk(feature=1024).data[np.arange(int(sys.argv[2])) % ds.sizes["sample"]]
ds, start = hdxr.from_arrays(x, chromosome=ds.chromosome.values, position=ds.position.values), time.process_time()
hdxr.recurrence(ds, genome="hg19")
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


def cost(release):
    """The processor's seconds and the peak of memory, for the bladder tumours and for ten times as many."""

    def measured(folder, n):
        command = [
            sys.executable,
            "-P",
            "-W",
            "ignore",
            "-c",
            _COST,
            reference_data() / "bladder/segments.seg.gz",
            str(n),
        ]
        return np.array(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": folder}).split(), dtype=float)

    found = ((n, measured(release, n), measured(str(Path.cwd()), n)) for n in (409, 4090))
    show(["Tumours", "Seconds", "MB", "Ratio of seconds", "Of MB"], ((n, *new, *new / old) for n, old, new in found))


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
    parts = iter(sys.argv[1:] or ["null", "moved", "limits", "power", "bladder", "pancreas", "gliomas", "speed"])
    for part in parts:
        globals()[part](*islice(parts, int(part in ("large", "cost"))))
