"""Tell tumours from normals and relapses, by TCGA's barcodes, by an annotation or by the samples' names."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hdxr.labelled import variables as v
from hdxr.labelled.labels import as_text

#: Sample coordinate: one of `KINDS`, or "" if unknown.
SAMPLE_KIND = "sample_kind"

#: In the order in which a patient's samples stand for the patient.
KINDS = TUMOUR, METASTASIS, RELAPSE, NORMAL = "tumour", "metastasis", "relapse", "normal"

PATIENT_BARCODE = re.compile(r"TCGA[-._]\w\w[-._]\w{4}", re.IGNORECASE)
_BARCODE = re.compile(PATIENT_BARCODE.pattern + r"[-._]([01]\d)", re.IGNORECASE)
_OF_CODE = {"02": RELAPSE, "04": RELAPSE, "06": METASTASIS, "07": METASTASIS}
_ANNOTATION = re.compile(r"(?i)(samples?\W)?(sample|tissue|specimen)[ _.]?type|tumou?r[ _.]?normal")
_NORMAL = re.compile(r"(?i)(?<![a-z])(normal(?![a-z]|-like)|germline|control(?![a-z])|ctrl)")
_TUMOUR = re.compile(r"(?i)tumou?r")

#: These mark a control only if the same name with a tumour's mark is there too.
_MARK = re.compile(r"(?i)(?<![a-z])(?:(?P<normal>n|nl|norm|blood|ref)|t|tum|tumou?r)(?![a-z])")


def barcode_kinds(ids: Any) -> NDArray[np.object_]:
    """The kind of each id that is a TCGA barcode with a sample's code."""
    codes = (found[1] if (found := _BARCODE.match(name)) else "" for name in ids)
    return np.array(
        [code and (NORMAL if code[0] == "1" else _OF_CODE.get(code, TUMOUR)) for code in codes], dtype=object
    )


def with_sample_kinds(ds: xr.Dataset, *, beyond_barcodes: bool = False) -> xr.Dataset:
    """Add `sample_kind` if the samples are of several kinds. Only a study of tumours should look `beyond_barcodes`."""
    if SAMPLE_KIND in ds.variables:
        return ds
    ids = ds[v.SAMPLE].to_numpy()
    kinds = barcode_kinds(ids if _is_text(ds[v.SAMPLE]) and _BARCODE.match(ids[len(ids) // 2]) else [])
    if beyond_barcodes and not len(kinds):
        normals = next((found for found in _normals(ds) if 0 < sum(found) < len(found)), [])
        kinds = np.array([NORMAL if is_normal else TUMOUR for is_normal in normals], dtype=object)
    return ds.assign_coords({SAMPLE_KIND: (v.SAMPLE, kinds)}) if len(set(kinds) - {""}) > 1 else ds


def tumours_to_search(ds: xr.Dataset) -> NDArray[np.bool_]:
    """All samples but the normals, and but the later tumours of a patient whose earlier one is there."""
    kinds = as_text(ds[SAMPLE_KIND]) if SAMPLE_KIND in ds.variables else np.full(ds.sizes[v.SAMPLE], "")
    ranks = pd.Series([KINDS.index(kind) if kind in KINDS else 0 for kind in kinds])
    patients = [name[5:12].upper() if _BARCODE.match(name) else name for name in as_text(ds[v.SAMPLE])]
    return np.asarray((ranks == ranks.groupby(patients).transform("min")) & ((kinds != NORMAL) | all(kinds == NORMAL)))


def _normals(ds: xr.Dataset) -> Iterator[list[bool]]:
    """Which samples are normal: by each annotation that could say so, and then by their names."""
    for name, variable in reversed(list(ds.variables.items())):
        if variable.dims == (v.SAMPLE,) and name != v.SAMPLE and variable.dtype.kind in "OUT":
            texts = as_text(variable)
            if _ANNOTATION.fullmatch(str(name)) or any(map(_TUMOUR.fullmatch, texts)):
                yield [bool(_NORMAL.search(text)) for text in texts]
    ids = as_text(ds[v.SAMPLE])
    marked = [(_MARK.sub("", name), any(mark["normal"] for mark in _MARK.finditer(name))) for name in ids]
    tumours = {stem for stem, is_normal in marked if not is_normal}
    yield [
        bool(_NORMAL.search(name)) or (is_normal and stem in tumours)
        for name, (stem, is_normal) in zip(ids, marked, strict=True)
    ]


def _is_text(ids: xr.DataArray) -> bool:
    return bool(ids.size) and isinstance(ids.to_numpy()[ids.size // 2], str)
