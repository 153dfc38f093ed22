"""Test every set from a table of genes' statistics, without the samples."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hdxr.analyses.leading_names import describe_edges, describe_leading, leading_names
from hdxr.analyses.reference import measure_reference
from hdxr.analyses.selection import check_limits, exclusions_by_size, gene_numbers, is_vertebrate, ordered_sets
from hdxr.analyses.sets import directions, set_coordinates
from hdxr.checks import check_probability
from hdxr.choices import Adjustment
from hdxr.design.spec import supports
from hdxr.errors import InputError
from hdxr.inference.batches.sets import Sets
from hdxr.inference.steps.tables import Table, empty_table, fill
from hdxr.io.gene_sets import add_gene_sets
from hdxr.io.options import ReadOptions
from hdxr.io.ranked import RankedTable, read_ranked
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.gene_names import ORIGINAL_ID
from hdxr.labelled.labels import as_text
from hdxr.methods.enrichment import ENRICHMENT
from hdxr.methods.multiplicity import adjust_pvalues
from hdxr.methods.ranked import PROCEDURE, enrichment_of_scores
from hdxr.results.schema import METHOD, OF_CORRELATION, OF_RANKED_GENES, OF_SETS, labelled
from hdxr.version import __version__


@supports(remedy="A table of genes has no samples. Give the design to the tool that made it, or use hdxr.test_sets.")
def test_ranked(
    scores: Any,
    gene_sets: Any,
    *,
    column: str | int | None = None,
    species: str | None = None,
    reference: Any = None,
    id_column: str | int | None = None,
    feature_map: Any = None,
    ontology: Any = None,
    min_size: int = 5,
    max_size: int | None = None,
    adjust: Adjustment = "bh",
    alpha: float = 0.05,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Test whether each set moves up, or down, more than the other genes, from the genes' statistics alone.

    This is `enrichment` for those who have a table from DESeq2, edgeR, limma, Seurat, scanpy or `test_features`. A
    table cannot show how much a set's genes vary together, so the test assumes what is usual in human studies, or what
    the `reference` shows. With the samples at hand, `test_sets` measures it, and usually finds more.

    Args:
        scores: A file, DataFrame or Series with a row for every tested gene, significant or not. GSEA's .rnk will do.
        gene_sets: See `read`, as for `species`, `feature_map`, `ontology`, `sheet`, `encoding` and `decimal`.
        column: What ranks the genes, by name or by number from 1. Default: a signed test statistic; or else a p-value,
            with the sign of the fold change; or else the log fold change.
        reference: Expression data of other samples, best of the same tissue, from which each set's usual correlation is
            learnt. It is anything that `read` takes.
        id_column: What names the genes. Default: the row names, or a column that is named as ids are.
        min_size: See `test_sets`, as for `max_size` and `adjust`.
        alpha: The summary and the report call a set significant up to this q-value.

    Returns:
        A dataset like that of `test_sets` with "enrichment", in which `prior_correlation` is what was assumed. It keeps
        the genes' scores and the sets' members too, so `write_report` needs no data.

    Examples:
        >>> import hdxr, numpy as np, pandas as pd
        >>> z = pd.Series(np.random.default_rng(0).normal(size=1000), name="z").add_prefix("g")
        >>> z.iloc[:20] += 3
        >>> sets = {"moved": z.index[:20], "still": z.index[20:40]}
        >>> (hdxr.test_ranked(z, sets).qvalue <= 0.05).values.tolist()
        [[True, False]]
    """
    check_limits(adjust, min_size, max_size)
    check_probability("alpha", alpha)
    if gene_sets is None:
        raise InputError('There are no sets to test. Give some, as in gene_sets="hallmark" (--gene-sets hallmark).')
    table = read_ranked(scores, column, id_column, ReadOptions(sheet=sheet, encoding=encoding, decimal=decimal))
    matching: dict[str, Any] = {"feature_map": feature_map, "ontology": ontology, "species": species}
    # A member without a score was still found, and is no sign of ids that do not match.
    ds = add_gene_sets(table.listed, gene_sets, encoding=encoding, **matching).isel({v.FEATURE: table.rows})
    sets, genes = ordered_sets(ds), _gene_numbers(ds)
    reasons = exclusions_by_size(sets.sizes, min_size, max_size)
    tested = sets.take(rows := np.flatnonzero(reasons == ""))

    seen = None
    if reference is not None:
        seen, ds = measure_reference(reference, ds, tested, genes)
    found = enrichment_of_scores(table.scores, tested, genes, seen, is_normal=table.is_normal)
    ds = _with_assumption(ds, found, has_reference=seen is not None and seen.is_informative)

    whole = empty_table(len(sets)) | {name: np.full(len(sets), np.nan) for name in OF_CORRELATION} | {"status": reasons}
    fill(whole, rows, found | {"mean_difference": _mean_changes(table.fold_changes, tested)})
    recorded = {"methods": [ENRICHMENT.name], "ranked_by": table.ranked_by, "n_features": ds.sizes[v.FEATURE]}
    recorded |= {"adjust": adjust, "alpha": alpha, "min_size": min_size, "max_size": max_size}
    result = _labelled(ds, table, sets, whole, adjust).assign_attrs(ds.attrs, hdxr_version=__version__, **recorded)
    return result if reference is not None else result.drop_vars("reference_weight")


test_ranked.__test__ = False  # type: ignore[attr-defined]  # not for pytest to collect where it is imported


def _gene_numbers(ds: xr.Dataset) -> Ints:
    """Rows that share a symbol, or else an id, are one gene."""
    if (numbers := gene_numbers(ds)) is not None:
        return numbers
    return pd.factorize(as_text(ds[ORIGINAL_ID if ORIGINAL_ID in ds.variables else v.FEATURE]))[0]


def _with_assumption(ds: xr.Dataset, found: Table, *, has_reference: bool) -> xr.Dataset:
    """Say what correlation the p-values rest on, and warn where that is known to be too little."""
    if not np.isfinite(assumed := found["prior_correlation"]).any():
        return ds
    if has_reference:
        low, high = np.nanquantile(assumed, [0.05, 0.95])
        how = f"as in the reference, which is {low:.2g} to {high:.2g} for nine sets in ten"
    else:
        mean, spread = np.nanmean(assumed), np.nanmean(found["prior_correlation_sd"])
        how = f"{mean:.2f} on average, with a standard deviation of {spread:.2f} between sets, as in human studies"
    text = f"The correlation within a set was taken to be {how}. A table of genes cannot show it."
    ds = v.with_step(ds, text, code="assumed_correlation")
    if has_reference or is_vertebrate(ds):
        return ds
    return v.with_note(
        ds,
        "These genes are not known as a vertebrate's, and the assumed correlation may be too low, as it is for "
        "yeast. The p-values would then be too small. Give expression data of this species with reference= "
        "(--reference), or test the samples themselves with `hdxr test --method enrichment`.",
        warning=True,
    )


def _mean_changes(changes: Floats, sets: Sets) -> Floats:
    known = sets.where(np.isfinite(changes)[sets.indices])
    return np.where(known.sizes > 0, known.means(changes), np.nan)


def _labelled(ds: xr.Dataset, table: RankedTable, sets: Sets, found: Table, adjust: Adjustment) -> xr.Dataset:
    (names,) = leading_names(ds, [found], lazy=False)
    values = found | {
        "size": sets.sizes,
        "qvalue": np.asarray(adjust_pvalues(found["pvalue"], adjust)),
        "direction": directions(
            np.where(np.isnan(found["mean_difference"]), found["effect"], found["mean_difference"])
        ),
        "leading_features": describe_leading(found, names, ENRICHMENT, ["up", "down"]),
        "leading_edge": describe_edges(found, names),
    }
    declared = {name: variable for name, variable in (OF_SETS | OF_CORRELATION).items() if name != "critical_value"}
    shaped = {name: values[name][None] if METHOD in declared[name].dims else values[name] for name in declared}
    of_genes = dict(zip(OF_RANKED_GENES, (table.scores, table.fold_changes, table.pvalues, table.qvalues), strict=True))
    described = {METHOD: ENRICHMENT.name, "calibration": "auto", "procedure": PROCEDURE}
    return xr.Dataset(
        labelled(shaped, declared) | labelled(of_genes, OF_RANKED_GENES),
        {
            **{name: (METHOD, np.array([text], dtype=object)) for name, text in described.items()},
            **{name: variable for name, variable in ds.coords.variables.items() if v.SET not in variable.dims},
            **set_coordinates(ds),
            v.SET_KEY: ds[v.SET_KEY].variable,
        },
    )
