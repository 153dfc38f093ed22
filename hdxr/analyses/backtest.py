"""How often does a test reject on these data when nothing differs? (Chen and Qin, section 4)"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import betaincinv

from hdxr.analyses.sets import test_sets
from hdxr.checks import check_choice, check_whole_number
from hdxr.design.builder import model_of
from hdxr.design.spec import DesignSpec, as_list, supports
from hdxr.errors import InputError, examples
from hdxr.inference.method import CALIBRATIONS, CHOICES
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text
from hdxr.methods.configure import option_names
from hdxr.methods.registry import find_method
from hdxr.results.schema import METHOD

ALPHAS = (0.05, 0.01, 0.001)

#: The levels at which the whole distribution of p-values is recorded, for plots.
NOMINAL = np.r_[np.logspace(-4, -1.5, 11), np.arange(1, 21) / 20]

_MOST_LOADED_BYTES = 2**28
_HALF = "backtest_half"


@supports("covariates", "counts", "min_count", remedy="It splits one group into independent parts.")
def backtest(
    ds: xr.Dataset,
    methods: str | Sequence[str] = "chen_qin",
    *,
    group: str | None = "group",
    level: Any = None,
    sizes: Sequence[int] | None = None,
    splits: int = 100,
    calibrations: str | Sequence[str] = CALIBRATIONS,
    resamples: int = 999,
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """Split one group at random many times, test every set, and count the rejections, all of which are false.

    Sets share features and samples, so one split's rejections come in bunches. The intervals therefore treat the
    split, not the set, as the independent unit.

    Args:
        ds: The dataset.
        methods: One name or several.
        group: The annotation that holds the labels. None splits all samples.
        level: The group to split. Default: the largest.
        sizes: How many samples go to each part. Default: two halves. Give the proportions of your real model.
        splits: How many random splits.
        calibrations: Which to try.
        resamples: Random draws in each test.
        seed: Fixes the splits and the draws.
        **options: Those of `test_sets`.

    Returns:
        `rate` with its 95% interval `low` to `high`, on (method, calibration, alpha); `any_discovery`, the share of
        splits in which some q-value is 0.05 or less; and `share_below`, the share of p-values up to each `nominal`
        level. A calibration that a method lacks is NaN. The attribute `notes` has the data's notes and all warnings.

    Examples:
        >>> import hdxr
        >>> ds = hdxr.datasets.leukemia().isel(set=slice(100))
        >>> rates = hdxr.backtest(ds, group="subtype", level="NEG", splits=10).rate
        >>> rates.dims
        ('method', 'calibration', 'alpha')
    """
    names, calibrations = list(dict.fromkeys(as_list(methods))), as_list(calibrations)
    check_whole_number("splits", splits, least=2)
    check_whole_number("seed", seed, least=0)
    for calibration in calibrations:
        check_choice("calibration", calibration, CHOICES)
    if refused := {"checkpoint", "calibration"} & set(options):
        raise InputError(f"backtest splits one group into independent parts, and does not take {', '.join(refused)}.")
    ds, level = _one_group(ds, group, level)
    n_samples = ds.sizes[v.SAMPLE]
    sizes = [n_samples // 2, n_samples - n_samples // 2] if sizes is None else as_list(sizes)
    for size in sizes:
        check_whole_number("Each of sizes", size, least=2)
    if len(sizes) < 2 or sum(sizes) > n_samples:
        raise InputError(
            f"sizes must be two or more numbers that add up to at most the {n_samples} samples of {level}."
        )
    parts = np.r_[np.repeat(np.arange(len(sizes)), sizes), np.full(n_samples - sum(sizes), -1)]

    cuts = np.r_[ALPHAS, NOMINAL]
    shares = np.full((len(names), len(calibrations), splits, len(cuts) + 1), np.nan)
    n_tested = np.zeros(shares.shape[:2], dtype=np.int64)
    notes = dict.fromkeys(ds.attrs.get(v.NOTES, []))
    reasons: set[str] = set()
    for split in range(splits):
        rng = np.random.default_rng([seed, split])
        labelled = ds.assign_coords({_HALF: (v.SAMPLE, rng.permutation(parts))})
        drawing = {
            "group": _HALF,
            "levels": range(len(sizes)),
            "resamples": resamples,
            "seed": int(rng.integers(2**31)),
        }
        for c, calibration in enumerate(calibrations):
            if able := [name for name in names if find_method(name).offers(calibration)]:
                result = test_sets(labelled, able, calibration=calibration, **drawing, **_own(options, names, able))  # type: ignore[arg-type]
                result = result[["pvalue", "qvalue", "status"]].compute()
                notes.update(dict.fromkeys(v.warning_notes(result)))
                if not n_tested.any():
                    reasons.update(result["status"].to_numpy().ravel())
                for name, pvalues, qvalues in zip(
                    able, result["pvalue"].to_numpy(), result["qvalue"].to_numpy(), strict=True
                ):
                    if len(pvalues := np.sort(pvalues[~np.isnan(pvalues)])):
                        rejected = np.searchsorted(pvalues, cuts * (1 + 1e-9), side="right") / len(pvalues)
                        shares[names.index(name), c, split] = np.r_[rejected, (qvalues <= 0.05).any()]
                        n_tested[names.index(name), c] = len(pvalues)

    if not n_tested.any():
        notes[v.warning_note(f"No set was tested in any split: {examples(sorted(reasons))}.")] = None
    by_split = xr.DataArray(shares, dims=(METHOD, "calibration", "split", "cut"))
    count = by_split.count("split")
    means = (by_split.sum("split") / count.where(count > 0)).to_numpy()
    low, high = _interval(shares[..., : len(ALPHAS)], n_tested[..., None])
    dims = (METHOD, "calibration", "alpha")
    return xr.Dataset(
        {
            "rate": (dims, means[..., : len(ALPHAS)]),
            "low": (dims, low),
            "high": (dims, high),
            "any_discovery": (dims[:2], means[..., -1]),
            "sets_tested": (dims[:2], n_tested),
            "share_below": ((*dims[:2], "nominal"), means[..., len(ALPHAS) : -1]),
        },
        {
            METHOD: np.array(names, dtype=object),
            "calibration": np.array(calibrations, dtype=object),
            "alpha": list(ALPHAS),
            "nominal": NOMINAL,
        },
        {
            "group": group,
            "level": level,
            "sizes": [int(size) for size in sizes],
            "splits": splits,
            "resamples": resamples,
            "seed": seed,
            v.NOTES: list(notes),
        },
    )


def _one_group(ds: xr.Dataset, group: str | None, level: Any) -> tuple[xr.Dataset, str]:
    if group is not None and level is None:
        labels = as_text(v.sample_annotation(ds, group))
        level = max(sorted(set(labels) - {""}), key=lambda label: np.count_nonzero(labels == label), default="")
    model = model_of(ds, DesignSpec(group, None if level is None else [level]))
    ds = ds.isel({v.SAMPLE: model.samples})
    return (ds.compute() if v.measurements(ds).nbytes <= _MOST_LOADED_BYTES else ds), model.levels[0]


def _own(options: dict[str, Any], names: list[str], able: list[str]) -> dict[str, Any]:
    """Leave out the options of methods that sit this calibration out."""
    of_all, of_able = (
        {option for name in some for option in option_names(find_method(name))} for some in (names, able)
    )
    return {name: value for name, value in options.items() if name not in of_all - of_able}


def _interval(shares: Floats, n_tested: Any) -> tuple[Floats, Floats]:
    """Clopper-Pearson limits, with as many trials as the spread between splits is worth (Korn and Graubard).

    Much of the rate comes from rare splits that reject most sets, and a back-test may have met none. So, as in Fay and
    Feuer's interval, the upper limit allows for one more split that rejects everything.
    """
    hits, misses = _effective_counts(shares, n_tested)
    low = np.where(hits == 0, 0.0, betaincinv(hits, misses + 1, 0.025))
    worst = np.where(np.isnan(hits), np.nan, 1.0)[:, :, None]
    hits, misses = _effective_counts(np.concatenate([shares, worst], axis=2), n_tested)
    return low, np.where(misses == 0, 1.0, betaincinv(hits, misses, 0.975))


def _effective_counts(shares: Floats, n_tested: Any) -> tuple[Floats, Floats]:
    splits = np.count_nonzero(~np.isnan(shares), axis=2)
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = np.nansum(shares, axis=2) / splits
        variance = np.nansum((shares - rate[:, :, None]) ** 2, axis=2) / (splits * (splits - 1))
        trials = np.clip(np.where(variance > 0, rate * (1 - rate) / variance, 0), splits, splits * n_tested)
    return rate * trials, (1 - rate) * trials
