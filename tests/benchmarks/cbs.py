"""Circular binary segmentation and outlier smoothing against R's DNAcopy: agreement, false splits and time.

Run `python -m tests.benchmarks.cbs`. It needs Rscript with DNAcopy, and HDXR_REFERENCE_DATA for the breast profiles.
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from hdxr.kernels.cbs.segmentation import segment
from hdxr.kernels.cbs.smoothing import smooth_outliers

# Each script has `profiles` and `weights`, lists of vectors, and prints one line of numbers for each profile.
PRELUDE = """
suppressMessages(library(DNAcopy))
rows <- function(path) lapply(strsplit(readLines(path), " "), as.numeric)
profiles <- rows("profiles"); weights <- rows("weights")
cna <- function(x) CNA(x, rep(1, length(x)), seq_along(x))
"""
SEGMENT = """
set.seed({seed})
for (k in seq_along(profiles)) {{
  x <- cna(profiles[[k]])
  seconds <- system.time(gcFirst = FALSE,
    fit <- if (length(weights)) segment(x, weights = weights[[k]], verbose = 0) else segment(x, verbose = 0))
  cat(seconds[["elapsed"]], head(cumsum(fit$output$num.mark), -1), "\\n")
}}
"""
SMOOTH = 'for (x in profiles) cat(sprintf("%.17g", smooth.CNA(cna(x))[[3]]), "\\n")'


def run_r(script, profiles, weights=()):
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in {"profiles": profiles, "weights": weights}.items():
            Path(folder, name).write_text("".join(" ".join(map(str, row.tolist())) + "\n" for row in rows))
        Path(folder, "run.R").write_text(PRELUDE + script)
        output = subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [np.array(line.split(), dtype=float) for line in output.splitlines()]


def dnacopy_segment(profiles, weights=(), seed=1):
    """Return each profile's breakpoints, and the seconds spent inside DNAcopy's `segment`."""
    rows = run_r(SEGMENT.format(seed=seed), profiles, weights)
    return [row[1:] for row in rows], sum(row[0] for row in rows)


def hdxr_segment(profiles, weights=()):
    start = time.perf_counter()
    found = [segment(values, weights[k] if weights else None) for k, values in enumerate(profiles)]
    return found, time.perf_counter() - start


def steps(rng, n_probes, n_steps, noise_sd=1.0):
    """Segments of random lengths with standard normal means, plus noise."""
    edges = np.sort(rng.choice(np.arange(1, n_probes), n_steps, replace=False))
    means = np.repeat(rng.normal(size=n_steps + 1), np.diff([0, *edges, n_probes]))
    return means + noise_sd * rng.normal(size=n_probes)


def share_found(wanted, found, within=2):
    """The share of the wanted breakpoints that have a found one within a few probes."""
    hits = [(np.abs(a[:, None] - b) <= within).any(axis=1) for a, b in zip(wanted, found, strict=True)]
    return np.concatenate(hits).mean()


def print_agreement(name, theirs, ours):
    counts = [sum(len(breakpoints) + 1 for breakpoints in found) for found in (theirs, ours)]
    print(
        f"  {name}: {share_found(theirs, ours):.1%} of DNAcopy's breakpoints found, {share_found(ours, theirs):.1%} "
        f"of those found are DNAcopy's; {counts[1]} segments against {counts[0]}"
    )


def compare(name, profiles, weights=()):
    theirs, ours = dnacopy_segment(profiles, weights)[0], hdxr_segment(profiles, weights)[0]
    print_agreement(name, theirs, ours)
    return theirs, ours


def compare_with_truth(name, means, noise, weights=()):
    """Where the two disagree, the true steps say which is right."""
    truth = [np.flatnonzero(np.diff(row)) + 1 for row in means]
    for program, found in zip(("DNAcopy", "hdxr"), compare(name, list(means + noise), weights), strict=True):
        print(
            f"    within 20 probes, {program} finds {share_found(truth, found, 20):.1%} of the true steps, and "
            f"{share_found(found, truth, 20):.1%} of its breakpoints are true"
        )


def compare_smoothing(name, profiles):
    before = np.concatenate(profiles)
    theirs = np.concatenate(run_r(SMOOTH, profiles))
    ours = np.concatenate([smooth_outliers(values[None])[0] for values in profiles])
    moved, moved_too = ~np.isclose(theirs, before, rtol=1e-12, atol=0), ours != before
    print(
        f"  smoothing, {name}: DNAcopy moves {moved.sum()} probes, hdxr {moved_too.sum()}, both "
        f"{(moved & moved_too).sum()}; largest difference {np.abs(ours - theirs).max():.2g}"
    )


def simulated_agreement(rng):
    means = np.array([steps(rng, 2000, 10, noise_sd=0) for _ in range(60)])
    noise, weights = rng.normal(size=means.shape), rng.gamma(3, 1 / 3, means.shape)
    compare_with_truth("simulated steps", means, noise)
    compare_with_truth("simulated steps, weighted", means, noise / np.sqrt(weights), list(weights))
    spikes = rng.normal(scale=8, size=(20, 2000)) * (rng.random((20, 2000)) < 0.01)
    compare_smoothing("simulated", [steps(rng, 2000, 10) + row for row in spikes])


def breast_agreement(folder):
    table = pd.read_csv(folder / "breast" / "horlings_data_full.txt", sep="\t").sort_values(["Chrom", "bp"])
    blocks = [block.filter(regex=r"^X\d").to_numpy().T for _, block in table.groupby("Chrom")]
    profiles = [values[np.isfinite(values)] for block in blocks for values in block]
    theirs, _ = compare("breast profiles", profiles)
    print_agreement("breast profiles, DNAcopy with another seed", theirs, dnacopy_segment(profiles, seed=2)[0])
    compare(
        "breast mean profile, weighted",
        [np.nanmean(block, axis=0) for block in blocks],
        [1 / np.nanvar(block, axis=0) for block in blocks],
    )
    compare_smoothing("breast", profiles)


def false_splits(rng, runs=2000):
    for n_probes in (30, 150, 1000):
        weights = rng.gamma(3, 1 / 3, (runs, n_probes))
        splits = {
            "Gaussian": [len(segment(rng.normal(size=n_probes))) for _ in range(runs)],
            "t3": [len(segment(rng.standard_t(3, n_probes))) for _ in range(runs)],
            "weighted": [len(segment(rng.normal(size=n_probes) / np.sqrt(w), w)) for w in weights],
        }
        rates = ", ".join(f"{name} {np.count_nonzero(counts) / runs:.4f}" for name, counts in splits.items())
        print(f"  {n_probes} probes, {runs} runs each: {rates}")


def growth(name, rng, n_steps):
    # Most of the time goes to rare close calls, which take every permutation. A mean over short profiles therefore
    # needs many of them to include its share.
    earlier = None
    for size, runs in ((10_000, 400), (100_000, 60), (1_000_000, 10)):
        seconds = hdxr_segment([steps(rng, size, n_steps(size)) for _ in range(runs)])[1] / runs
        ratio = f", {seconds / earlier:.1f} times the line above" if earlier else ""
        print(f"  {size:,} probes, {name}, mean of {runs}: {seconds:.3f} s{ratio}")
        earlier = seconds


def timings(rng, runs=10):
    for n_steps in (20, 100):
        profiles = [steps(rng, 100_000, n_steps) for _ in range(runs)]
        (theirs, their_seconds), (ours, seconds) = dnacopy_segment(profiles), hdxr_segment(profiles)
        print(
            f"  100,000 probes, {n_steps} steps: DNAcopy {their_seconds / runs:.2f} s, hdxr {seconds / runs:.3f} s, "
            f"{their_seconds / seconds:.1f} times faster"
        )
        print_agreement("  those profiles", theirs, ours)
    growth("20 steps", rng, lambda size: 20)
    growth("a step in 1,000 probes", rng, lambda size: size // 1000)
    (found,), seconds = hdxr_segment([steps(rng, 100_000, 5000, noise_sd=0)])
    print(f"  100,000 probes, 5,000 steps, no noise: {seconds:.2f} s, {len(found)} breakpoints")
    block = rng.standard_normal((400, 400_000), dtype=np.float32)
    start = time.perf_counter()
    smooth_outliers(block)
    print(f"  smoothing 400 x 400,000: {time.perf_counter() - start:.2f} s")


def main():
    print("Agreement within two probes")
    simulated_agreement(np.random.default_rng(0))
    if folder := os.environ.get("HDXR_REFERENCE_DATA"):
        breast_agreement(Path(folder))
    else:
        print("  breast profiles skipped: HDXR_REFERENCE_DATA is not set")
    print("Share of pure noise profiles that are split at alpha = 0.01")
    false_splits(np.random.default_rng(1))
    print("Time for one profile, warm, one core")
    timings(np.random.default_rng(2))


if __name__ == "__main__":
    main()
