"""The sizes past which a file is refused. Each is far above any real election file."""

from electmodels._errors import InputError

MAX_BYTES = 2**30
MAX_COLUMNS = 20_000
MAX_CELLS = 200_000_000


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"Unpacked, it is larger than the limit of {MAX_BYTES // 2**20:,} MB. Split it, or "
            "read it with pandas."
        )


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"It has {columns:,} columns, and the limit is {MAX_COLUMNS:,}.")
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"It has {rows:,} rows of {columns:,} columns, and the limit is {MAX_CELLS:,} cells."
        )
