"""Opens a view as a Zarr group, without running any code that the view could name."""

from collections.abc import Iterable
from pathlib import Path

import xarray as xr
lazy import zarr

from tpbb.errors import InputError
from tpbb.store.disk.files import check_format

#: The codecs that releases have written. Zarr would take any, and `pickle` runs code.
_CODECS = {"zstd", "blosc", "vlen-utf8"}


def open_view(path: Path) -> xr.Dataset:
    """Open the Zarr view at `path` lazily. Raise `InputError` if tpbb can't have written it.

    The view may be somebody else's, so its codecs are checked before any chunk is decoded.
    """
    # A path with "::" would be taken for a chain of URLs, so Zarr is given a store.
    store = zarr.storage.LocalStore(path, read_only=True)
    try:
        group = zarr.open_group(store, mode="r", zarr_format=2)
        arrays = dict(group.arrays())
    except (ValueError, TypeError, KeyError, FileNotFoundError) as error:
        raise InputError(f"{path} can't be read as a sweep's view: {error}") from None
    check_format(group.attrs.get("format_version"), path.parent)
    for name, array in arrays.items():
        _check_codecs([*array.filters, *array.compressors], name, path)
    # xarray must use the very metadata that was checked.
    is_consolidated = group.metadata.consolidated_metadata is not None
    dataset: xr.Dataset = xr.open_zarr(store, zarr_format=2, consolidated=is_consolidated)
    return dataset


def _check_codecs(codecs: Iterable[object], array_name: str, path: Path) -> None:
    """Raise `InputError` if an array of the view at `path` names a codec that tpbb never writes."""
    for codec in codecs:
        codec_id = getattr(codec, "codec_id", type(codec).__name__)
        if codec_id not in _CODECS:
            raise InputError(
                f"{path} is not read: its array {array_name} uses the codec {codec_id}, which tpbb "
                "never writes. A codec can run code."
            )
