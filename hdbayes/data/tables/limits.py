"""Limits on what is read into memory. They stand well above any real study of that kind."""

from hdbayes.core.errors import InputError

MAX_LINE_CHARACTERS = 2**26
MAX_COLUMNS = 5_000_000
MAX_DECOMPRESSED_BYTES = 2**32

# Numbers shrink about threefold and genotypes tenfold. Past this ratio a file is almost all one
# repeated byte, and is refused without being unpacked to the limit above.
MAX_COMPRESSION_RATIO = 500
ALWAYS_ALLOWED_BYTES = 2**28


def over_limit(source: object, what: str) -> InputError:
    """The error for a file past a limit."""
    return InputError(
        f"{source} is past a size limit: {what}. Check that it is the right file. Store data this "
        "large as .npy, Zarr, h5ad or PLINK .bed, which are read in blocks."
    )


def check_unpacked_size(source: object, unpacked: int, packed: int) -> None:
    """Refuse content that is too large, or that swells like a decompression bomb."""
    if unpacked > MAX_DECOMPRESSED_BYTES:
        raise over_limit(source, f"it holds more than {MAX_DECOMPRESSED_BYTES:,} bytes")
    if unpacked > max(ALWAYS_ALLOWED_BYTES, MAX_COMPRESSION_RATIO * packed):
        raise over_limit(source, f"it unpacks to over {MAX_COMPRESSION_RATIO} times its size")
