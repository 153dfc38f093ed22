"""Parquet files, which are loaded whole as a DataFrame."""

from pathlib import Path

import pandas as pd

from hdxr.io import limits
from hdxr.io.notes import Notes
from hdxr.io.text.source import begins_with


def is_parquet(path: Path) -> bool:
    return begins_with(path, b"PAR1") and (path.suffix.lower() in (".parquet", ".pq") or begins_with(path, b"PAR1\x15"))


def read_parquet(path: Path) -> pd.DataFrame:
    notes = Notes(path.name)
    try:
        from pyarrow import ArrowException, parquet
    except ImportError as error:
        raise notes.error("reading Parquet needs an extra: pip install 'hdxr[parquet]'.") from error
    try:
        shape = parquet.read_metadata(path)
        limits.check_fits_in_memory(
            path.name, 8 * shape.num_rows * shape.num_columns, "Save it as text, and convert that"
        )
        return pd.read_parquet(path, engine="pyarrow")
    except (ArrowException, OSError) as error:
        raise notes.error(f"cannot read it as Parquet ({error}). Copy or export it again.") from error
