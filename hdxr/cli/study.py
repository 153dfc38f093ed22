"""From a command's options to a prepared dataset."""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import hdxr
from hdxr.cli import display
from hdxr.cli.options import Groups, Inputs, Preparation, assignments, listed
from hdxr.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def prepare(
    ds: "xr.Dataset", steps: Preparation, groups: Groups | None = None, *, keep_counts: bool = False
) -> "xr.Dataset":
    """Run the steps that were asked for. With `keep_counts`, counts stay raw for an analysis that models them."""
    preprocess, defaults = hdxr.preprocess, Preparation()
    for flag, details in (
        ("counts", ("min_count",)),
        ("log2", ("log_offset", "log_floor")),
        ("filter", ("filter_intensity", "filter_fraction", "filter_iqr")),
    ):
        for detail in details:
            if getattr(steps, detail) != getattr(defaults, detail) and not getattr(steps, flag):
                raise InputError(f"--{detail.replace('_', '-')} has no effect without --{flag}. Add that.")
    if steps.counts and (steps.log2 or steps.log_cpm):
        raise InputError("--counts already takes the logarithm. Leave out --log2 and --log-cpm.")
    if steps.log2 and steps.log_cpm:
        raise InputError("--log-cpm already takes the logarithm. Leave out --log2.")
    if conditions := assignments("--select", steps.select):
        ds = preprocess.select_samples(ds, {name: listed(values) for name, values in conditions.items()})
    if steps.pseudobulk:
        ds = preprocess.pseudobulk(ds, listed(steps.pseudobulk))
    normalizes = steps.counts and not keep_counts
    if groups and groups.model() and (normalizes or steps.log_cpm or steps.filter or steps.collapse):
        ds = hdxr.add_design_groups(ds, **groups.arguments())  # between which depth must not differ
        groups = Groups("tested_part", sorted(set(ds["tested_part"].to_numpy()) - {""}))
    if groups and groups.levels and groups.control and not groups.model():
        groups = replace(groups, levels=list(dict.fromkeys([*listed(groups.levels), *listed(groups.control)])))
    if groups and groups.levels and (steps.filter or steps.collapse or steps.log_cpm):
        ds = preprocess.select_samples(ds, {groups.group: listed(groups.levels)})
    compared: dict[str, Any] = {"group": groups.group, "levels": listed(groups.levels) or None} if groups else {}
    if normalizes:
        ds = preprocess.normalize_counts(ds, **compared, min_count=steps.min_count)
    if steps.log_cpm:
        ds = preprocess.log_cpm(ds, **compared)
    if steps.log2:
        ds = preprocess.log2(ds, offset=steps.log_offset, floor=steps.log_floor)
    if steps.filter:
        rule: dict[str, Any] = {
            "intensity": steps.filter_intensity,
            "fraction": steps.filter_fraction,
            "iqr": steps.filter_iqr,
        }
        ds = preprocess.filter_features(ds, **rule, **(count_arguments(steps) if keep_counts else {}))
    return preprocess.collapse_probes(ds, method=cast(Any, steps.collapse)) if steps.collapse else ds


def count_arguments(steps: Preparation) -> dict[str, Any]:
    """What an analysis of raw counts is told."""
    return {"counts": True, "min_count": steps.min_count} if steps.counts else {}


def load(
    data: list[str], inputs: Inputs, steps: Preparation, groups: Groups | None = None, *, keep_counts: bool = False
) -> "xr.Dataset":
    """Read and prepare a study."""
    ds = hdxr.read(data, **inputs.arguments(), lazy=bool(steps.pseudobulk))
    ds = prepare(ds, steps, groups, keep_counts=keep_counts)
    display.show_notes(ds, quiet=True)  # a store's warnings, which may explain a failure to come
    return ds


def require_members(ds: "xr.Dataset") -> None:
    """Stop before a table without a single p-value replaces earlier results."""
    if ds.sizes.get("set") and not hdxr.membership(ds).nnz:
        from hdxr.labelled.variables import note_codes

        why = [note for note, code in note_codes(ds).items() if code == "few_matches"][-1:]
        remedy = "Give sets with the data's kind of id, or a table from feature ids to genes with --feature-map."
        raise InputError(f"No member of any set is in the data, so nothing was tested or written. {[*why, remedy][0]}")


def has_tested(result: "xr.Dataset") -> bool:
    return "status" not in result or bool(result["pvalue"].count())


def require_tested(result: "xr.Dataset") -> None:
    """The same, for the reasons that only testing finds."""
    if not has_tested(result):
        reasons = Counter(result["status"].to_numpy().ravel()).most_common(5)
        why = "; ".join(f"{reason} ({count:,})" for reason, count in reasons) or "there are no sets"
        raise InputError(
            f"No set was tested, so nothing was written. The reasons: {why}. Check the sets, --min-size and "
            "--max-size, the groups and the method."
        )


def comparison(
    ds: "xr.Dataset", groups: Groups, seed: int, counts: dict[str, Any]
) -> tuple["xr.Dataset", dict[str, Any]]:
    """Find any surrogate variables; return the dataset and the arguments that say who is compared."""
    compared: dict[str, Any] = groups.arguments() | counts
    if groups.sva is None:
        return ds, compared
    if groups.model() or groups.subject:
        raise InputError("--sva protects a difference between independent groups only. Leave it out, or use --group.")
    if groups.sva != "auto" and not groups.sva.isdecimal():
        raise InputError(f"--sva cannot be {groups.sva!r}. Give a number of variables, or auto.")
    n, known = (
        None if groups.sva == "auto" else int(groups.sva),
        [*compared["covariates"], *filter(None, [groups.pairs])],
    )
    found = hdxr.preprocess.surrogate_variables(
        ds, group=groups.group, levels=compared["levels"], covariates=known, n=n, seed=seed, **counts
    )
    names = found.attrs["surrogate_variables"]
    return found, {**compared, "covariates": [*compared["covariates"], *names]}
