"""Size and power by simulation, mapped over Dask."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy.stats import beta

from hdxr import stats
from hdxr.checks import check_probability, check_whole_number
from hdxr.choices import CalibrationName
from hdxr.errors import InputError, examples, recorded_warnings
from hdxr.kernels.arrays import Floats
from hdxr.kernels.runtime.threads import single_threaded_blas
from hdxr.labelled.variables import with_note
from hdxr.simulate.model import Model, check_model
from hdxr.version import __version__

_BATCH = 25  # replicates in a task: enough to hide the scheduler's overhead, few enough to occupy a cluster
_CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class Variant:
    """A method with its options."""

    name: str
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        if self.options.keys() & {"seed", "refine"}:
            raise InputError(f"A study sets each test's seed and refine. Remove them from the options of {self.name}.")

    def __str__(self) -> str:
        shown = (f"{option}={reprlib.repr(value)}" for option, value in self.options.items())
        return f"{self.name}({', '.join(shown)})"

    def pvalue(self, groups: Sequence[Floats], seed: int) -> float:
        with single_threaded_blas():
            return float(stats.run(self.name, *groups, seed=seed, refine=False, **self.options).pvalue)


def rejection_rates(
    models: Model | Mapping[Any, Model],
    methods: str | Sequence[str] | Mapping[str, str | tuple[str, Mapping[str, Any]]],
    *,
    calibration: CalibrationName = "auto",
    replicates: int = 1000,
    resamples: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
    **method_options: Any,
) -> xr.Dataset:
    """How often each method rejects under each model: its size under a null model, and otherwise its power.

    Every method sees the same draws. A result depends on neither the scheduler nor the other models and methods. The
    work runs on threads, or on the active `distributed.Client`.

    Args:
        models: One model, or models by label. Numbers as labels, such as the signal, give a power curve.
        methods: Names from `hdxr.stats`. To compare variants, a mapping from a label to `(name, options)`; those
            options override the ones below, `calibration` and `resamples` included.
        calibration: "auto" or "published".
        replicates: How many studies to draw from each model.
        resamples: Draws or permutations within each test.
        alpha: A p-value at or below this rejects. The screened tests also take their threshold from it.
        seed: Fixes the data and the resamples.
        **method_options: Passed to every method.

    Returns:
        On `(model, method)`: `rate`, its exact 95% binomial interval `low` to `high`, and the counts `rejections` and
        `undefined`. Replicates on which a test is undefined stay out of its rate, with a warning. `pvalue`, on
        `(model, method, replicate)`, gives the rate at any other level. The attribute `tests` spells out each
        method's options.

    Examples:
        >>> from hdxr import simulate
        >>> models = {signal: simulate.chen_qin_sparse(n_features=100, signal=signal) for signal in (0.0, 1.0)}
        >>> study = simulate.rejection_rates(models, ["chen_qin", "max_diff"], replicates=20, resamples=99)
        >>> float(study.rate.sel({"model": 1.0, "method": "chen_qin"}))
        1.0
    """
    check_whole_number("replicates", replicates)
    check_probability("alpha", alpha)
    check_whole_number("seed", seed, least=0)
    labelled = _labelled(models)
    shared = {"calibration": calibration, "resamples": resamples, "alpha": alpha, **method_options}
    variants = _variants(methods, shared)
    for model in labelled.values():
        for variant in variants.values():
            _check_variant(variant, model)

    pvalue = xr.DataArray(
        _map_replicates(list(labelled.values()), list(variants.values()), replicates, seed),
        {"model": list(labelled), "method": list(variants)},
        ("model", "method", "replicate"),
    )
    study = _summarize(pvalue, alpha)
    study = _noting_undefined(study)
    tests = "; ".join(f"{label}: {variant}" for label, variant in variants.items())
    return study.assign_attrs(hdxr_version=__version__, tests=tests, replicates=replicates, alpha=alpha, seed=seed)


def _labelled(models: Model | Mapping[Any, Model]) -> Mapping[Any, Model]:
    if not isinstance(models, Mapping):
        check_model(models)
        return {models.name: models}
    if not models:
        raise InputError("models is empty. Give a model, or a dict from labels to models.")
    for label, model in models.items():
        check_model(model)
        if not np.isscalar(label):
            raise InputError(f"A model cannot be labelled {label!r}. Label each with one string or number.")
    return models


def _variants(methods: Any, shared: dict[str, Any]) -> dict[str, Variant]:
    if not isinstance(methods, Mapping):
        methods = {name: name for name in np.atleast_1d(methods).tolist()}
    if not methods:
        raise InputError("methods is empty. Name at least one, such as 'chen_qin'.")
    variants = {}
    for label, method in methods.items():
        match method:
            case str():
                variants[label] = Variant(method, shared)
            case (str(name), Mapping() as options):
                variants[label] = Variant(name, {**shared, **options})
            case _:
                raise InputError(f"Method {label!r} is {method!r}. Give a name, or a name and a dict of options.")
    return variants


def _check_variant(variant: Variant, model: Model) -> None:
    """Raise the error of a method that cannot run on a model at all, before any work is sent out.

    Bad options and a degenerate draw raise the same InputError. On plain normal data of the model's shape, only the
    first can be the cause.
    """
    rng = np.random.default_rng(0)
    variant.pvalue([rng.standard_normal((round(size), model.means.shape[1])) for size in model.sizes], seed=0)


def _pvalues(model: Model, variants: Sequence[Variant], replicates: range, seed: int) -> Floats:
    """P-values, variants x replicates, NaN where a test is undefined."""
    result = np.empty((len(variants), len(replicates)))
    # `_check_variant` has warned of the design, and a study is there to measure what single replicates would warn of.
    with single_threaded_blas(), recorded_warnings(silent=True):
        for column, replicate in enumerate(replicates):
            # Keyed by the replicate's number, so that it is the same in whichever batch it falls.
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))
            test_seed = int(rng.integers(2**63))
            groups = model.draw(rng)
            for row, variant in enumerate(variants):
                try:
                    result[row, column] = variant.pvalue(groups, test_seed)
                except InputError:
                    result[row, column] = np.nan
    return result


def _map_replicates(models: list[Model], variants: list[Variant], replicates: int, seed: int) -> Floats:
    """P-values, models x variants x replicates."""
    batches = [range(start, min(start + _BATCH, replicates)) for start in range(0, replicates, _BATCH)]
    # One node for each model, so that a large covariance travels to the workers once and not with every batch.
    model_nodes = [dask.delayed(model, traverse=False) for model in models]
    variant_node = dask.delayed(variants, traverse=False)
    tasks = [[dask.delayed(_pvalues)(model, variant_node, batch, seed) for batch in batches] for model in model_nodes]
    return np.array([np.hstack(results) for results in dask.compute(*tasks)])


def _summarize(pvalue: xr.DataArray, alpha: float) -> xr.Dataset:
    rejections, undefined = (pvalue <= alpha).sum("replicate"), pvalue.isnull().sum("replicate")
    defined = pvalue.sizes["replicate"] - undefined
    rate = rejections / defined.where(defined > 0)
    # Clopper and Pearson's interval. The beta quantile is NaN where its end is 0 or 1, which the rate then is too.
    tail, acceptances = (1 - _CONFIDENCE) / 2, defined - rejections
    low = rate.copy(data=beta.ppf(tail, rejections, acceptances + 1)).fillna(rate).where(defined > 0)
    high = rate.copy(data=beta.isf(tail, rejections + 1, acceptances)).fillna(rate).where(defined > 0)
    return xr.Dataset(
        {"rate": rate, "low": low, "high": high, "rejections": rejections, "undefined": undefined, "pvalue": pvalue}
    )


def _noting_undefined(study: xr.Dataset) -> xr.Dataset:
    cells = [f"{method} on {model}: {count}" for (model, method), count in study.undefined.to_series().items() if count]
    text = f"Some replicates gave no p-value, and stay out of the rates ({examples(cells)}). See `undefined`."
    return with_note(study, text, warning=True) if cells else study
