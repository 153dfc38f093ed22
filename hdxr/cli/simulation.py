"""`hdxr simulate`."""

import inspect
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hdxr
from hdxr.checks import check_choice
from hdxr.cli import display
from hdxr.cli.options import (
    MethodOptions,
    Running,
    Seed,
    assignments,
    listed,
    method_options,
    methods_option,
    option,
    typed,
)
from hdxr.cli.outputs import protect
from hdxr.cli.running import session, shown
from hdxr.errors import InputError

if TYPE_CHECKING:
    from hdxr.simulate import Model


def simulate(
    model: Annotated[str | None, typer.Argument(help="A data model of the papers.", show_default="list them")] = None,
    *,
    parameters: Annotated[
        list[str] | None,
        option(
            "Model",
            "A parameter of the model. One may list several values, such as signal=0,0.1,0.2. Repeatable.",
            "the paper's, under the null",
            "--set",
            metavar="NAME=VALUE",
        ),
    ] = None,
    replicates: Annotated[int, option("Model", "How many studies to draw.")] = 1000,
    power: Annotated[
        float | None,
        option("Model", "Also give the group sizes at which the paper's formula reaches this power.", "none"),
    ] = None,
    methods: Annotated[list[str], methods_option()] = ["chen_qin"],
    calibration: Annotated[str, option("Tests", "auto or published.")] = "auto",
    resamples: Annotated[int, option("Tests", "Random draws in each test.")] = 999,
    alpha: Annotated[float, option("Tests", "A p-value at or below this rejects.")] = 0.05,
    seed: Seed = 0,
    options: MethodOptions = None,
    out: Annotated[
        Path | None, option("Output", "Also write the rates as .csv or .tsv.", "none", metavar="FILE")
    ] = None,
    running: Running,
) -> None:
    """Measure size and power on simulated data, beside the papers' power formulas."""
    from hdxr.results.tables import check_table_path, write_table

    if model is None:
        for name, build in hdxr.simulate.MODELS.items():
            defaults = " ".join(f"{p.name}={p.default}" for p in inspect.signature(build).parameters.values())
            print(f"{name}: {(inspect.getdoc(build) or '').splitlines()[0]}\n    {defaults}")
        return
    protect([running.scheduler_file], [out])
    if out is not None:
        check_table_path(out)
    models = _models(model, assignments("--set", parameters))
    testing: dict[str, Any] = {"calibration": calibration, "resamples": resamples, "alpha": alpha, "seed": seed}
    with session(running), shown(running, "Simulating"):
        rates = hdxr.simulate.rejection_rates(
            models, listed(methods), replicates=replicates, **testing, **method_options(options)
        )
    table = rates[["rate", "low", "high", "undefined"]].to_dataframe(["model", "method"]).reset_index()
    for row, label, method in zip(table.index, table["model"], table["method"], strict=True):
        with suppress(InputError):  # not every method has a formula, and no size gives power under the null
            table.loc[row, "formula"] = hdxr.simulate.asymptotic_power(models[label], method, alpha=alpha)
            if power is not None:
                sizes = hdxr.simulate.sample_size(models[label], method, power=power, alpha=alpha)
                table.loc[row, "sizes_for_power"] = " + ".join(map(str, sizes))
    if out is not None:
        write_table(table, out)
    if not running.quiet:
        display.show_table(table, f"Rejections at {alpha:g} in {replicates:,} studies, with 95% intervals:")


def _models(name: str, settings: dict[str, str]) -> dict[str, "Model"]:
    check_choice("MODEL", name, hdxr.simulate.MODELS)
    build = hdxr.simulate.MODELS[name]
    declared = inspect.signature(build).parameters
    values = {key.replace("-", "_"): [*map(typed, listed(text))] for key, text in settings.items()}
    for key, given in values.items():
        check_choice(f"A parameter of {name}", key, declared)
        kind = type(declared[key].default)
        if not given or not all(isinstance(value, int | float if kind is float else kind) for value in given):
            raise InputError(f"{key} takes values such as {declared[key].default}, and got {given}.")
    varied = [key for key, given in values.items() if len(given) > 1]
    if len(varied) > 1:
        raise InputError(f"Only one parameter can list several values, and {' and '.join(varied)} do.")
    fixed = {key: given[0] for key, given in values.items()}
    if not varied:
        return {name: build(**fixed)}
    return {f"{varied[0]}={value}": build(**{**fixed, varied[0]: value}) for value in values[varied[0]]}
