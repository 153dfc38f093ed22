"""The search for loci: python -m tests.benchmarks.loci [levels designs planted real] [speed FOLDER]"""

import sys
import time
import warnings
from pathlib import Path

import dask.array as da
import numpy as np

import hdxr
from tests.benchmarks.measure import best_time, breast, cluster, forget_peak, reference_data, show, worker_state
from tests.benchmarks.scattered import apart, product_seconds

RUNS, DRAWS = 200, 199


def oesophagus(**options):
    folder = reference_data() / "oesophagus"
    return hdxr.read(folder / "data_cna_hg19.seg", samples=folder / "data_clinical_sample.txt", **options)


def split(ds, sizes, rng):
    """Random groups "a", "b", ... of these sizes."""
    chosen = rng.permutation(ds.sizes["sample"])[: sum(sizes)]
    return ds.isel(sample=chosen).assign_coords(group=("sample", np.repeat(list("abc")[: len(sizes)], sizes)))


def spread(factor):
    """Multiply all of the first group's departures from the mean profile, its real changes too."""

    def change(x, first, rng):
        mean = np.nanmean(x, axis=0)
        x[first] = mean + factor * (x[first] - mean)

    return change


def probe_noise(x, first, rng):
    """Add independent noise that raises the first group's root mean square step between probes by half."""
    noise = np.sqrt(np.nanmean(np.diff(x[first]) ** 2, axis=1, keepdims=True) / 2)
    x[first] += np.sqrt(1.5**2 - 1) * noise * rng.standard_normal(x[first].shape)


def any_locus(ds, sizes, change, runs, **options):
    found = []
    for run in range(runs):
        rng = np.random.default_rng([1, run])
        own = split(ds, sizes, rng)
        if change:
            change(own.X.values, own.group.values == "a", rng)
        order = np.concatenate([np.arange(size) for size in sizes])
        own = own.assign_coords(subject=("sample", order), score=("sample", rng.normal(own.group.values == "a")))
        found.append(hdxr.loci(own, resamples=DRAWS, seed=run, **options).sizes["locus"] > 0)
    return f"{100 * np.mean(found):.1f}"


def levels():
    tumours, changes = breast(), (None, probe_noise, spread(1.5))
    studies = [("Breast", tumours, (14, 52), RUNS), ("Breast", tumours, (28, 38), RUNS)]
    studies += [("Oesophagus", oesophagus(), (88, 96), RUNS)]
    rows = (
        (name, sizes, runs, *(any_locus(ds, sizes, change, runs) for change in changes))
        for name, ds, sizes, runs in studies
    )
    show(["Study", "Groups", "Runs", "Shuffled", "Probe noise x 1.5", "All spread x 1.5"], rows)


def designs():
    tumours, coarse, changes = breast(), oesophagus(bin_size=1_000_000), (None, spread(1.5), spread(2))
    cases = [
        ("Breast", tumours, (5, 60), {}),
        ("Breast", tumours, (10, 20, 36), {}),
        ("Breast, in pairs", tumours, (20, 20), {"pairs": "subject"}),
        ("Breast, a related covariate", tumours, (14, 52), {"covariates": "score"}),
        ("Oesophagus in 1 Mb bins", coarse, (12, 60), {}),
    ]
    rows = (
        (name, sizes, *(any_locus(ds, sizes, change, RUNS, **options) for change in changes))
        for name, ds, sizes, options in cases
    )
    show(["Study", "Groups", "Shuffled", "All spread x 1.5", "All spread x 2"], rows)


def plant(ds, sizes, width, shift, share, run):
    """The best Jaccard overlap of a locus with a signal at a random place, and the number of loci."""
    rng = np.random.default_rng([2, run])
    own, chromosomes = split(ds, sizes, rng), ds.chromosome.values
    first = rng.choice(np.flatnonzero(chromosomes[: 1 - width] == chromosomes[width - 1 :]))
    own.X.values[: round(share * sizes[0]), first : first + width] += shift
    truth, found = (
        np.isin(np.arange(len(chromosomes)), first + np.arange(width)),
        hdxr.loci(own, resamples=999, seed=run),
    )
    overlaps = [0.0]
    for row in hdxr.to_dataframe(found).itertuples():
        inside = (chromosomes == row.chromosome) & (ds.position.values >= row.start) & (ds.position.values <= row.end)
        overlaps.append((inside & truth).sum() / (inside | truth).sum())
    return max(overlaps), sum(overlap > 0 for overlap in overlaps)


def planted():
    ds = breast()
    ds = ds.isel(feature=np.lexsort((ds.position.values, ds.chromosome.values)))

    def row(sizes, width, shift, share):
        overlaps, rows = np.array([plant(ds, sizes, width, shift, share, run) for run in range(200)]).T
        found = overlaps > 0
        figures = f"{found.mean():.1%}", overlaps[found].mean(), f"{(overlaps >= 0.7).mean():.1%}", rows[found].mean()
        return sizes, f"{width} probes, +{shift} in {share:.0%}", *figures

    signals = [((14, 52), 3, 1.0, 0.5), ((14, 52), 15, 0.4, 0.6), ((33, 33), 3, 0.2, 1), ((33, 33), 60, 0.1, 1)]
    header = ["Groups", "Signal", "Found", "Mean Jaccard if found", "Runs with Jaccard >= 0.7", "Rows for it"]
    show(header, (row(*signal) for signal in signals))


def real():
    columns = ["locus", "band", "peak_start", "peak_end", "genes", "difference", "pvalue", "statistic", "finding"]
    ds = breast()
    for seed in range(10):
        found = hdxr.to_dataframe(hdxr.loci(ds, group="HER2", levels=[1, 0], genome="hg19", seed=seed))
        print(len(found), "loci:", *found[columns].iloc[0])
    found = hdxr.to_dataframe(hdxr.loci(oesophagus(), group="ONCOTREE_CODE", levels=["ESCC", "ESCA"], genome="hg19"))
    print(len(found), "loci\n", found[columns].head(20).to_string(max_colwidth=40))
    for gene in ("SOX2", "CCND1", "WWOX"):
        print(gene, "is named in rows", (1 + np.flatnonzero(found["genes"].str.contains(rf"\b{gene}\b"))).tolist())


def write_store(path, n=1000, p=300_000):
    """Noise on 23 chromosomes of falling length, each with a broad and a focal change in two fifths of the samples."""
    chromosome = np.searchsorted(np.cumsum(np.linspace(5, 1, 23)) / 69 * p, np.arange(p), side="right") + 1
    place = np.arange(p) - np.searchsorted(chromosome, chromosome)
    group, profile = np.arange(n) < 0.4 * n, 0.05 * (place < 2000) + 0.2 * (np.abs(place - 1000) < 5)
    x = 0.3 * da.random.default_rng(0).standard_normal((n, p), chunks=(-1, 4096), dtype=np.float32)
    x = x + group[:, None] * da.from_array(profile.astype(np.float32), 4096)
    hdxr.save(hdxr.from_arrays(x, group=group.astype(int), chromosome=chromosome, position=10_000 * place + 1), path)


def large_study(folder):
    if not (path := folder / "tumours.zarr").exists():
        apart(write_store, path)
    return hdxr.open_dataset(path)


def speed():
    ds = large_study(Path(sys.argv[-1]))
    with cluster(2, "1.5GB") as client:
        hdxr.loci(ds.isel(feature=slice(None, 50_000, 2)), resamples=255)  # compile
        read, product = best_time(lambda: ds.X.data.sum().compute(), 2), product_seconds(ds) * 9999 / 256
        client.run(forget_peak)
        start = time.perf_counter()
        count = hdxr.loci(ds).sizes["locus"]
        seconds, states = time.perf_counter() - start, client.run(worker_state).values()
    peak, spilled = round(max(state.peak for state in states) / 1e6), sum(state.spilled for state in states)
    header = ["Seconds", "One read", "Product", "Ratio", "Worker peak (MB)", "Spilled", "Loci (46 planted)"]
    show(header, [(seconds, read, product, seconds / (read + product), peak, spilled, count)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    for part in (levels, designs, planted, real, speed):
        if part.__name__ in (sys.argv[1:] or ["levels", "designs", "planted", "real"]):
            part()
