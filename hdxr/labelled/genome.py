"""Chromosome names and positional order."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hdxr.labelled import variables as v
from hdxr.labelled.labels import label_text, natural_key

SEX_CHROMOSOMES = ("X", "Y")
_ALIASES = {"M": "MT", "MT": "MT", "X": "X", "Y": "Y"}
_NUMBERED = {"23": "X", "24": "Y"}

#: Attribute: the genome's number of autosomes, if the numbers after theirs were read as X and Y.
N_AUTOSOMES = "n_autosomes"

#: No mitochondrion has a position beyond this.
_MITOCHONDRION = 1_000_000


def chromosome_name(name: Any, *, sex_numbers: bool = True) -> str:
    """Spell a chromosome one way: "chr1" and "01" are "1"; "chrX" and "x" are "X", and perhaps "23"; missing is ""."""
    text = label_text(name).strip()
    if text[:3].lower() == "chr":
        text = text[3:]
    if text.removesuffix(".0").isdecimal():
        text = str(int(text.removesuffix(".0")))
    return _NUMBERED[text] if sex_numbers and text in _NUMBERED else _ALIASES.get(text.upper(), text)


def has_sex_numbers(sizes: Mapping[str, float]) -> bool:
    """Whether 23 and 24 stand for X and Y among chromosomes of these sizes, or the species has more autosomes.

    Human data can have a small 25 and 26 too, for the pseudoautosomal regions and the mitochondrion.
    """
    if any(name.isdecimal() and 26 < int(name) < 100 for name in sizes):
        return False
    if any(number in sizes and letter in sizes for number, letter in _NUMBERED.items()):
        return False
    return not 2 * min(sizes.get("24", 0), sizes.get("25", 0)) > sizes.get("22", 0)


def sex_numbers_after(n_autosomes: int) -> dict[str, str]:
    return {str(n_autosomes + 1): "X", str(n_autosomes + 2): "Y"}


def with_sex_chromosomes(ds: xr.Dataset, n_autosomes: int) -> xr.Dataset:
    """Read the two numbers after a genome's autosomes as X and Y, unless the data have still more chromosomes."""
    if not all(name in ds.variables and ds[name].dims == (v.FEATURE,) for name in (v.CHROMOSOME, v.POSITION)):
        return ds
    (codes, names), positions = chromosomes_of(ds), pd.to_numeric(ds[v.POSITION].to_numpy(), errors="coerce")
    read = {number: letter for number, letter in sex_numbers_after(n_autosomes).items() if number in names}
    further = [code for code, name in enumerate(names) if name.isdecimal() and int(name) > n_autosomes + 2]
    is_mitochondrion = (
        int(names[code]) == n_autosomes + 3 and positions[codes == code].max() < _MITOCHONDRION for code in further
    )
    if not read or set(read.values()) & set(names) or not all(is_mitochondrion):
        return ds
    renamed = np.array([*(read.get(name, name) for name in names), ""], dtype=object)[codes]
    ds = ds.assign_coords({v.CHROMOSOME: (v.FEATURE, renamed)}).assign_attrs({N_AUTOSOMES: n_autosomes})
    numbers = " and ".join(f"{number} as {letter}" for number, letter in read.items())
    return v.with_step(ds, f"The genome has {n_autosomes} autosomes, so hdxr read chromosome {numbers}.")


def chromosomes_of(ds: xr.Dataset) -> tuple[NDArray[np.int32], list[str]]:
    """`chromosome_codes` of a dataset's features."""
    return chromosome_codes(ds[v.CHROMOSOME].to_numpy(), ds.attrs.get(v.SEX_NUMBERS))


def numbering(chromosomes: Iterable[str]) -> dict[str, bool]:
    """The attribute that keeps a 23 or 24 what it is, after any selection of the features."""
    return {v.SEX_NUMBERS: False} if not set(_NUMBERED).isdisjoint(chromosomes) else {}


def as_named_in(names: Any, chromosomes: Sequence[str]) -> NDArray[np.object_]:
    """Spell the chromosomes of a side file, whose 23 and 24 mean what they would in the data."""
    autosomes = any(name.isdecimal() and int(name) > 22 and name not in ("25", "26") for name in chromosomes)
    return chromosome_names(names, False if autosomes else None)


def chromosome_codes(names: Any, sex_numbers: bool | None = None) -> tuple[NDArray[np.int32], list[str]]:
    """Number each entry's chromosome in genome order, -1 if it has none, and list the chromosomes."""
    codes, distinct = pd.factorize(np.asarray(names, dtype=object))
    spelled = [chromosome_name(name, sex_numbers=False) for name in distinct]
    if sex_numbers is None and set(_NUMBERED) & set(spelled):
        sizes = pd.Series(np.bincount(codes[codes >= 0])).groupby(spelled).sum()
        merged = len({str(name)[:3].lower() == "chr" for name in distinct}) > 1  # each source may have its own X
        sex_numbers = has_sex_numbers(sizes.drop(list(SEX_CHROMOSOMES) * merged, errors="ignore").to_dict())
    spelled = [chromosome_name(name, sex_numbers=bool(sex_numbers)) for name in spelled]
    ordered = sorted(
        set(spelled) - {""}, key=lambda name: (not name.isdecimal(), name not in SEX_CHROMOSOMES, natural_key(name))
    )
    rank = {name: code for code, name in enumerate(ordered)}
    return np.array([rank.get(name, -1) for name in spelled] + [-1], dtype=np.int32)[codes], ordered


def chromosome_names(names: Any, sex_numbers: bool | None = None) -> NDArray[np.object_]:
    """Apply `chromosome_name` to many entries at once. By default the entries tell what 23 and 24 are."""
    codes, ordered = chromosome_codes(names, sex_numbers)
    return np.array([*ordered, ""], dtype=object)[codes]


def positional_order(ds: xr.Dataset) -> NDArray[np.intp] | None:
    """Return the order that sorts the features by chromosome and position; None if they have no other order."""
    if v.POSITION not in ds.variables or ds[v.POSITION].dims != (v.FEATURE,):
        return None
    position = ds[v.POSITION].to_numpy()
    if position.dtype.kind not in "fiu":
        return None
    codes = np.zeros(len(position), dtype=np.int32)
    if v.CHROMOSOME in ds.variables and ds[v.CHROMOSOME].dims == (v.FEATURE,):
        codes = chromosomes_of(ds)[0]
    step = np.diff(codes)
    if np.all((step > 0) | ((step == 0) & (position[1:] >= position[:-1]))):
        return None
    return np.lexsort((position, codes))
