"""Tell tumours from normals and relapses, by TCGA's barcodes or by an annotation."""

import re
from typing import Any

import numpy as np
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
_NORMAL = re.compile(r"(?i)\bnormal|germline")


def barcode_kinds(ids: Any) -> NDArray[np.object_]:
    """The kind of each id that is a TCGA barcode with a sample's code."""
    codes = (found[1] if (found := _BARCODE.match(name)) else "" for name in ids)
    return np.array(
        [code and (NORMAL if code[0] == "1" else _OF_CODE.get(code, TUMOUR)) for code in codes], dtype=object
    )


def with_sample_kinds(ds: xr.Dataset, *, by_annotation: bool = False) -> xr.Dataset:
    """Add `sample_kind` if the samples are of several kinds."""
    if SAMPLE_KIND in ds.variables or not _is_text(ds[v.SAMPLE]):
        return ds
    ids = ds[v.SAMPLE].to_numpy()
    kinds = barcode_kinds(ids if _BARCODE.match(ids[len(ids) // 2]) else [])
    for name, variable in ds.variables.items() if by_annotation and not len(kinds) else ():
        if variable.dims == (v.SAMPLE,) and _ANNOTATION.fullmatch(str(name)):
            kinds = np.array([NORMAL if _NORMAL.search(text) else TUMOUR for text in as_text(variable)], dtype=object)
    return ds.assign_coords({SAMPLE_KIND: (v.SAMPLE, kinds)}) if len(set(kinds) - {""}) > 1 else ds


def _is_text(ids: xr.DataArray) -> bool:
    return bool(ids.size) and isinstance(ids.to_numpy()[ids.size // 2], str)
