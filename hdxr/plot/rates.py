"""Size and power, from `hdxr.simulate.rejection_rates`."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hdxr.checks import check_choice
from hdxr.errors import InputError
from hdxr.plot import style
from hdxr.plot.labels import label


def power_curves(study: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw each method's rejection rate under each model, with its 95% interval.

    Args:
        study: From `hdxr.simulate.rejection_rates`. Models labelled by numbers are joined into curves.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> from hdxr import plot, simulate
        >>> models = {signal: simulate.chen_qin_sparse(n_features=100, signal=signal) for signal in (0.0, 0.3)}
        >>> study = simulate.rejection_rates(models, "chen_qin", replicates=20, resamples=99)
        >>> plot.power_curves(study).get_ylabel()
        'rejection rate'
    """
    study = _checked(study)
    numeric = study["model"].dtype.kind in "fiu"
    study = study.sortby("model") if numeric else study
    models, methods = study["model"].to_numpy(), study["method"].to_numpy()
    ax = style.axes(ax, 7.5)
    for number, method in enumerate(methods):
        rate, low, high = (study[name].to_numpy()[:, number] for name in ("rate", "low", "high"))
        x = models if numeric else np.arange(len(models)) + 0.6 * ((number + 0.5) / len(methods) - 0.5)
        look: dict[str, Any] = {"marker": style.marker(number), "linestyle": style.line(number) if numeric else ""}
        ax.plot(x, rate, color=style.colour(number), markersize=5, label=label(method), **look)
        ax.vlines(x, low, high, color=style.colour(number), linewidth=1, alpha=0.6)
    if not numeric:
        names = [label(model, 24) for model in models]
        slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if max(map(len, names)) * len(names) > 45 else {}
        ax.set_xticks(range(len(models)), names, **slanted)
        ax.set_xlim(-0.5, len(models) - 0.5)
    if "alpha" in study.attrs:
        ax.axhline(study.attrs["alpha"], label=f"level {study.attrs['alpha']:g}", **style.REFERENCE)
    ax.set(xlabel="model", ylabel="rejection rate", ylim=(-0.02, 1.02))
    style.legend(ax, **style.BESIDE)
    return ax


def size_curves(study: xr.Dataset, *, model: Any = None, ax: Axes | None = None) -> Axes:
    """Draw each method's rejection rate against the nominal level, up to 0.2. An exact test follows the diagonal.

    Args:
        study: From `hdxr.simulate.rejection_rates`.
        model: The label of a model in which nothing differs. Default: the study's first.
        ax: Default: a new figure.

    Returns:
        The Matplotlib axes that were drawn on.

    Examples:
        >>> from hdxr import plot, simulate
        >>> null = simulate.chen_qin_sparse(n_features=100, signal=0)
        >>> plot.size_curves(simulate.rejection_rates(null, "chen_qin", replicates=20, resamples=99)).get_xlabel()
        'nominal level'
    """
    study = _checked(study)
    models = study["model"].to_numpy().tolist()
    model = models[0] if model is None else model
    check_choice("model", model, models)
    levels = np.arange(201) / 1000
    ax = style.axes(ax, 7.5)
    for number, method in enumerate(study["method"].to_numpy()):
        pvalues = study["pvalue"].to_numpy()[models.index(model), number]
        if len(pvalues := np.sort(pvalues[~np.isnan(pvalues)])):
            rates = np.searchsorted(pvalues, levels, side="right") / len(pvalues)
            look = {"color": style.colour(number), "linestyle": style.line(number), "label": label(method)}
            ax.step(levels, rates, where="post", **look)
    ax.plot(levels[[0, -1]], levels[[0, -1]], label="exact", **style.REFERENCE)
    ax.set(xlabel="nominal level", ylabel=f"rejection rate, model {label(model, 24)}", xlim=levels[[0, -1]])
    ax.set_xticks(levels[::50])
    style.legend(ax, **style.BESIDE)
    return ax


def _checked(study: xr.Dataset) -> xr.Dataset:
    """The study on (model, method, ...), also after one of either was selected."""
    if not isinstance(study, xr.Dataset) or not {"rate", "low", "high", "pvalue", "model"} <= set(study.variables):
        raise InputError("Expected a study of size or power. Give what hdxr.simulate.rejection_rates returns.")
    return study.expand_dims([dim for dim in ("model", "method") if dim not in study.dims]).transpose(
        "model", "method", ...
    )
