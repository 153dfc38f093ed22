"""False rejections on real data: python -m tests.benchmarks.levels [splits shuffles cbs spread batches]

Each rate comes with its standard error over the splits, shuffles or simulated studies.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import dask
import numpy as np

import hdxr
from tests.benchmarks.measure import breast, leukemia, reference_data, show

MEANS = ["chen_qin", "max_diff", "max_t", "gct", "guo_mean", "omnibus"]
BOTH = ("auto", "published")


def repeat(function, times):
    """Stack function(rng) over independent generators, in HDXR_BENCHMARK_PROCESSES or one for each core."""
    generators, processes = np.random.default_rng(0).spawn(times), int(os.environ.get("HDXR_BENCHMARK_PROCESSES", 0))
    if processes == 1:
        _one_thread()
        return np.array(list(map(function, generators)))
    with ProcessPoolExecutor(processes or None, initializer=_one_thread) as pool:
        return np.array(list(pool.map(function, generators, chunksize=10)))


def _one_thread():
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    dask.config.set(scheduler="synchronous")


def rate(shares):
    return f"{shares.mean():.4f} ± {shares.std() / np.sqrt(len(shares)):.4f}"


def rejected(ds, rng, labels, methods, alphas=(0.05,), resamples=199, **options):
    """Methods x alphas shares of the sets."""
    labelled = ds.assign_coords(group=("sample", labels))
    options = {"refine": False, "resamples": resamples, "seed": int(rng.integers(2**31)), **options}
    pvalues = hdxr.test_sets(labelled, methods, **options).pvalue.values
    return np.array([[np.mean(row[~np.isnan(row)] <= alpha) for alpha in alphas] for row in pvalues])


@cache
def neg(step=12):
    """The 42 NEG patients, and every `step`th of the 2,458 sets."""
    return hdxr.preprocess.select_samples(leukemia(), subtype="NEG").isel(set=slice(None, None, step))


def one_split(rng):
    labels, alphas = rng.permutation(np.arange(42) >= 12), (0.05, 0.01, 0.001, 0.0001)
    auto = rejected(neg(), rng, labels, MEANS[:4], alphas, 999, refine=True)
    return np.r_[auto, rejected(neg(), rng, labels, MEANS[:4], alphas, 999, calibration="published")]


def splits():
    shares = repeat(one_split, 1000)
    names = [(f"`{method}`", calibration) for calibration in BOTH for method in MEANS[:4]]
    rows = [(*name, *(rate(shares[:, i, a]) for a in range(4))) for i, name in enumerate(names)]
    show(["NEG split 12 / 30", "Calibration", "0.05", "0.01", "0.001", "0.0001"], rows)


@cache
def shuffled_studies():
    folder = reference_data() / "glioblastoma"
    glioblastoma = hdxr.read(folder / "chr1q.tsv", samples=folder / "samples.tsv")
    arms = hdxr.add_regions(hdxr.preprocess.select_samples(breast(), ER_pos=[0, 1]), "arm")
    stages = hdxr.preprocess.select_samples(leukemia(all_patients=True), stage=["B1", "B2", "B3", "B4"]).isel(
        set=slice(None, None, 50)
    )
    return {
        "glioblastoma segment, 92 / 138": (glioblastoma, "survival", ["gct"], 0),
        "breast arms, 28 / 38": (arms, "ER_pos", ["gct"], 0),
        "leukemia stages, 19 / 36 / 23 / 12": (stages, "stage", ["guo_mean", "guo_cov"], 0),
        "the same, one stage shifted": (stages, "stage", ["guo_cov"], 2),
        "NEG, 12 / 30, one part shifted": (
            neg(50).assign_coords(part=("sample", np.arange(42) >= 12)),
            "part",
            ["guo_cov"],
            2,
        ),
    }


def one_shuffle(name, rng):
    ds, column, methods, shift = shuffled_studies()[name]
    labels = rng.permutation(ds[column].values)
    ds = ds.assign(X=ds.X + shift * np.outer(labels == min(labels), rng.normal(size=ds.sizes["feature"])))
    return np.hstack([rejected(ds, rng, labels, methods, calibration=calibration) for calibration in BOTH])


def shuffles():
    def rows():
        for name, (_, _, methods, _) in shuffled_studies().items():
            shares = repeat(partial(one_shuffle, name), 2000 if "glioblastoma" in name else 600)
            yield from (
                (name, f"`{method}`", rate(shares[:, i, 0]), rate(shares[:, i, 1])) for i, method in enumerate(methods)
            )

    show(["Shuffled labels", "Method", *BOTH], rows())


def one_pipeline(rng):
    ds = shuffled_studies()["breast arms, 28 / 38"][0]
    ds = ds.assign_coords(group=("sample", rng.permutation(ds.ER_pos.values)))
    return [(hdxr.segments(ds, calibration=name, seed=int(rng.integers(2**31))).qvalue <= 0.05).any() for name in BOTH]


def cbs():
    found = repeat(one_pipeline, 200).sum(axis=0)
    print(
        "\nCBS pipeline, 200 shuffles of the breast study: "
        f"any q <= 0.05 in {found[0]} (auto) and {found[1]} (published)."
    )


def gaussian_like(ds, rng, n_samples):
    """Gaussian samples with the dataset's covariance."""
    centred = ds.X.values - ds.X.values.mean(axis=0)
    x = rng.standard_normal((n_samples, len(centred))) @ centred / np.sqrt(len(centred) - 1)
    return ds.drop_dims("sample").assign(X=(("sample", "feature"), x))


def one_spread(rng):
    ds, labels = gaussian_like(neg(), rng, 42), np.arange(42) >= 12
    spreads = [np.where(labels, 1, 2), np.where(labels, 2, 1)]
    return np.hstack([rejected(ds.assign(X=ds.X * spread[:, None]), rng, labels, MEANS) for spread in spreads])


def spread():
    shares = repeat(one_spread, 1000)
    rows = [(f"`{method}`", rate(shares[:, i, 0]), rate(shares[:, i, 1])) for i, method in enumerate(MEANS)]
    show(["Unequal covariances", "The 12 twice as spread", "The 30 twice as spread"], rows)


def one_batch_study(rng):
    ds, labels = neg(), rng.permutation(np.arange(42) >= 21)
    batch = np.where(labels, np.cumsum(labels) <= 16, np.cumsum(~labels) <= 5)  # 16 of one group, 5 of the other
    drift = labels + rng.normal(size=42)
    effect = rng.normal(size=ds.sizes["feature"]) * ds.X.std("sample").values
    batched = ds.assign(X=ds.X + np.outer(batch, effect)).assign_coords(
        batch=("sample", batch), group=("sample", labels)
    )
    drifting = ds.assign(X=ds.X + np.outer(drift, effect)).assign_coords(drift=("sample", drift))
    surrogates = hdxr.preprocess.surrogate_variables(batched, n=2)
    estimated = hdxr.preprocess.surrogate_variables(batched)
    ways = [
        (batched, None),
        (batched, "batch"),
        (drifting, "drift"),
        (surrogates, ["sv1", "sv2"]),
        (estimated, estimated.attrs["surrogate_variables"]),
        (hdxr.preprocess.regress_out(surrogates, ["sv1", "sv2"], group="group"), None),
    ]
    return np.hstack([rejected(data, rng, labels, MEANS[:4], covariates=covariates) for data, covariates in ways])


def batches():
    shares = repeat(one_batch_study, 200)
    ways = [
        "ignored",
        "`covariates=` the batch",
        "`covariates=` a numeric confounder",
        "`covariates=` 2 surrogate variables",
    ]
    ways += ["`covariates=` the estimated number of them", "2 surrogate variables removed by `regress_out`"]
    rows = [(way, *(rate(shares[:, m, i]) for m in range(4))) for i, way in enumerate(ways)]
    show(["A confounded batch", *(f"`{method}`" for method in MEANS[:4])], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (splits, shuffles, cbs, spread, batches)}
    for name in sys.argv[1:] or parts:
        parts[name]()
