"""Sizes past which input is refused: above real studies, and below what would stall a machine."""

from hdxr.errors import InputError
from hdxr.system.memory import job_limit

#: Characters in a line: room for 5 million features at full precision.
LINE_LENGTH = 128 * 2**20
#: Characters in a file that is always held whole: sample table, gene sets, feature map, BED.
SIDE_FILE_SIZE = 2**30
#: Bytes of XML in a workbook, which is also held whole.
WORKBOOK_SIZE = 2**31
#: Measurements do not compress this well. Checked once a file has grown past `FREE_EXPANSION` bytes.
COMPRESSION_RATIO = 900
FREE_EXPANSION = 64 * 2**20
#: Blank, comment or repeated lines beyond the others. A spreadsheet can export half as many empty rows.
IDLE_LINES = 2**21
#: Of those, lines that repeat the one before, which take the longest to read.
REPEATED_LINES = 2**17
#: Bins that a SEG file is laid onto: a human genome at 200 bp.
BINS = 20_000_000
#: Base pairs in a chromosome.
POSITION = 10**11


def fits_in_memory(n_bytes: int) -> bool:
    """A matrix may take a third of the job's memory, since joining its blocks takes a second copy."""
    return n_bytes <= job_limit() / 3


def check_fits_in_memory(
    name: str, n_bytes: int, remedy: str = "Write it to a Zarr store with `hdxr convert`, and use that"
) -> None:
    if not fits_in_memory(n_bytes):
        raise InputError(
            f"{name} needs at least {n_bytes / 1e9:.1f} GB, over a third of the {job_limit() / 1e9:.1f} GB "
            f"of memory that this job may use. {remedy}."
        )
