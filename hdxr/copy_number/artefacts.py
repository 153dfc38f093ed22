"""What can make a locus without a somatic change there: differences of the whole profile, and the germline."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import stats

from hdxr.copy_number.baselines import sex_annotations
from hdxr.copy_number.profiles import ALTERED_SHARE, AMPLITUDE, PROBE_NOISE
from hdxr.design.model import Model
from hdxr.inference.loci.changes import Thresholds
from hdxr.kernels.arrays import Floats, Ints
from hdxr.labelled import variables as v
from hdxr.labelled.genome import SEX_CHROMOSOMES
from hdxr.labelled.labels import as_text
from hdxr.labelled.landmarks import SEPARATOR

_MEASURES = {
    AMPLITUDE: ("the size of their changes, as unequal purity makes", "a change that they share"),
    ALTERED_SHARE: ("the share of the genome that is altered", "a change that is common in any unstable genome"),
    v.N_PROBES: ("their number of probes", "a change that only the denser platform resolves"),
    PROBE_NOISE: ("the noise between neighbouring probes", "noise, mostly over a few probes,"),
}

#: A measure is warned of if its p-value is below this, and the groups' medians differ by this factor.
_CHANCE, _RATIO = 0.01, 1.15

#: Lymphocytes rearrange these, so a blood normal or an infiltrated tumour makes them look changed. From NCBI Gene.
_RECEPTORS = {
    "hg19": "IGK 2 89156874 90274235, IGH 14 106032614 107288051, IGL 22 22380474 23265085, "
    "TRA 14 22090057 23021075, TRB 7 141998851 142510972, TRG 7 38279625 38407656",
    "hg38": "IGK 2 88857361 90235368, IGH 14 105586437 106879844, IGL 22 22026076 22922913, "
    "TRA 14 21621904 22552132, TRB 7 142299011 142813287, TRG 7 38240024 38368055",
}

#: Genes in well-known, common deletions and duplications of the human germline.
_GERMLINE = re.compile(
    r"UGT2B(17|28)|GSTM1|GSTT[12]B?|LCE3[BC]|RHD|CFHR[13]|HLA-DRB5|OR4C11|OR4P4|SIRPB1|APOBEC3B|AMY1[ABC]|"
    r"DEFB(4[AB]|10[3-7][AB])|CYP2A6|KANSL1|PSG\d+|CCL3L[13]|FCGR3B"
)

#: Where less of the genome than this is altered, a sample's amplitude and altered share are those of the loci
#: themselves.
_LEAST_ALTERED = 0.01

#: Only peaks of at most so many bases are put down to a receptor locus, or to the germline.
_LONGEST_RECEPTOR, _LONGEST_GERMLINE = 3_000_000, 1_000_000

#: A centromere reaches at most so far into an arm, and a peak is flagged within so many more bases.
_CENTROMERE, _BESIDE_CENTROMERE = 4_000_000, 1_000_000

#: A change is flagged if so many normals have it, and at least this fraction of the share of tumours that do.
_LEAST_NORMALS, _OF_TUMOURS = 3, 0.25


def profile_warnings(ds: xr.Dataset, model: Model, chromosomes: Any) -> list[str]:
    """Warn of what may explain the loci that were found on these chromosomes."""
    if not len(chromosomes) or model.design.n_groups == 1:
        return []
    given = [*model.description.covariates, *re.findall(r"\w+", model.description.formula or "")]
    found = [_measure_warning(ds, model, name) for name in _MEASURES if name in ds.variables and name not in given]
    if sex := [name for name in SEX_CHROMOSOMES if name in set(chromosomes)]:
        found.append(_sex_warning(ds, model, " and ".join(sex), given))
    return [text for text in found if text]


def _measure_warning(ds: xr.Dataset, model: Model, name: str) -> str | None:
    design, values = model.design, ds[name].to_numpy()[model.samples]
    if values.dtype.kind not in "fiu" or not np.isfinite(values).all() or not np.ptp(values):
        return None
    medians = np.array([np.median(group_values) for group_values in np.split(values, design.bounds[1:-1])])
    if medians.max() <= _RATIO * medians.min() or _pvalue(stats.rankdata(values), model) > _CHANCE:
        return None
    if (
        ALTERED_SHARE in ds.variables
        and name in (AMPLITUDE, ALTERED_SHARE)
        and ds[ALTERED_SHARE].median() < _LEAST_ALTERED
    ):
        return None
    names, (what, mimicked) = model.description.level_names, _MEASURES[name]
    shown = ", ".join(
        f"{median:,.{0 if median >= 100 else 3}f} in {level}" for level, median in zip(names, medians, strict=True)
    )
    remedy = f"To see which loci remain, adjust for it with covariates={name!r} (--covariates {name})."
    if name == PROBE_NOISE:
        remedy = "No covariate mends that. Rely on the loci that remain with alpha=0.01 (--alpha 0.01)."
    return f"The groups differ in {what}: the median {name} is {shown}. So {mimicked} can come out as a locus. {remedy}"


def _pvalue(values: Floats, model: Model) -> float:
    """The F test of what is compared, for one value of each sample."""
    fit, n_tested = model.design.model, model.design.n_groups - 1
    total, left = np.square(fit.nuisance.remove(values)).sum(), np.square(fit.residuals(values)).sum()
    return float(stats.f.sf((total - left) / n_tested / max(left / fit.residual_df, 1e-12), n_tested, fit.residual_df))


def _sex_warning(ds: xr.Dataset, model: Model, chromosomes: str, given: list[str]) -> str | None:
    if not (names := sex_annotations(ds)):
        return (
            f"There are loci on {chromosomes}, as there will be if the groups differ in sex. Add the sex to the sample "
            "table, and adjust for it with covariates= (--covariates)."
        )
    sexes = as_text(ds[names[0]])[model.samples]
    table = pd.crosstab(model.design.labels[sexes != ""], sexes[sexes != ""])
    if set(names) & set(given) or min(table.shape) < 2 or stats.chi2_contingency(table, correction=False).pvalue > 0.2:
        return None
    groups, shares = model.description.level_names, table.iloc[:, 0] / table.sum(axis=1)
    shown = ", ".join(f"{share:.0%} of {groups[group]}" for group, share in shares.items())
    return (
        f"The groups differ in sex: {names[0]} is {table.columns[0]} in {shown}. That can explain the loci on "
        f"{chromosomes}. Adjust for it with covariates={names[0]!r} (--covariates {names[0]})."
    )


def flags_of(
    chromosomes: Any, start: Ints, end: Ints, genes: Any, genome: str | None, *more: list[str]
) -> NDArray[np.object_]:
    """Say for each peak why it may not be a somatic change. Each of `more` has a further reason, or "", for each."""
    build = {"grch37": "hg19", "grch38": "hg38"}.get(name := str(genome).lower(), name)
    receptors = [entry.split() for entry in _RECEPTORS[build].split(", ")] if build in _RECEPTORS else []
    flags = []
    for chromosome, first, last, gene_list, *reasons in zip(chromosomes, start, end, genes, *more, strict=True):
        found = [
            f"{'immunoglobulin' if locus[0] == 'I' else 'T-cell receptor'} locus {locus}"
            for locus, on, low, high in receptors
            if on == chromosome and first <= int(high) and last >= int(low) and last - first < _LONGEST_RECEPTOR
        ]
        if last - first < _LONGEST_GERMLINE and (
            common := [g for g in gene_list.split(SEPARATOR) if _GERMLINE.fullmatch(g.strip("[]"))]
        ):
            found.append(f"common germline variant at {common[0].strip('[]')}")
        flags.append(SEPARATOR.join(filter(None, [*found, *reasons])))
    return np.array(flags, dtype=object)


def at_centromeres(
    chromosomes: Any, start: Ints, end: Ints, bands: pd.DataFrame | None, known: list[bool]
) -> list[str]:
    """Name the `known` peaks, and those near the two bands at a centromere, where repeats upset every platform."""
    near = np.array(known, dtype=bool)
    for name, own in () if bands is None else bands.sort_values("start").groupby("chromosome"):
        is_p, is_q = (own["band"].str.startswith(arm) for arm in "pq")
        if is_q.any():
            centromere = own["start"][is_q].iloc[0]
            low = max(own["start"][is_p].max(), centromere - _CENTROMERE) if is_p.any() else centromere
            high = min(own["end"][is_q].iloc[0], centromere + _CENTROMERE) if is_p.any() else centromere + _CENTROMERE
            near |= (chromosomes == name) & (start <= high + _BESIDE_CENTROMERE) & (end >= low - _BESIDE_CENTROMERE)
    return ["at a centromere" if is_near else "" for is_near in near]


def in_normals(means: Floats, thresholds: Thresholds, of_tumours: Floats) -> list[str]:
    """From peaks x normals means, name the peaks that the normals have too. `of_tumours` are those shares."""
    counts = np.count_nonzero(np.abs(thresholds.calls(means)) > 0, axis=1)
    shares = counts / np.maximum(np.isfinite(means).sum(axis=1), 1)
    flagged = (counts >= _LEAST_NORMALS) & (shares >= _OF_TUMOURS * of_tumours)
    return [
        f"changed in {share:.0%} of the normals" if is_flagged else ""
        for share, is_flagged in zip(shares, flagged, strict=True)
    ]
