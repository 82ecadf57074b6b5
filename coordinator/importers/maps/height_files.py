"""Reads the ground's height at given places from SRTM tiles and GeoTIFFs, through GDAL."""

import gzip
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.transform
import rasterio.warp
from numpy.typing import NDArray
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window
from scipy.ndimage import map_coordinates

from roadwatt.errors import InputError
from roadwatt.limits import MAX_FILE_BYTES, MAX_HEIGHT_CELLS
from roadwatt.roads.map_file import HEIGHTS_M
from roadwatt.text import read_head, require_unpacked_size

Floats = NDArray[np.float64]

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_TILE_NAME = re.compile(r"[NS][0-9]{2}[EW][0-9]{3}", re.IGNORECASE)
# Counts of scenes, errors, masks and previews, which come with the tiles of ASTER, Copernicus and ALOS.
_OTHER_LAYER = re.compile(r"_(num|hem|edm|flm|wbm|msk|stk|ql|ql_abs|ql_rel)\.tiff?\Z", re.IGNORECASE)
_M_PER_FOOT = 0.3048


def ground_heights_m(path: Path, lats: Floats, lons: Floats) -> Floats:
    """NaN in a void and off the file's area."""
    heights_m = np.full(len(lats), np.nan)
    try:
        for name, source in _rasters(path):
            with _opened(path, name, source) as raster:
                heights_m = np.where(np.isnan(heights_m), _sample(raster, path, lats, lons), heights_m)
    except (RasterioError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError):
        raise InputError(path, "is a damaged or incomplete SRTM tile or GeoTIFF") from None
    return heights_m


def _rasters(path: Path) -> Iterator[tuple[str, Path | bytes]]:
    """The file itself, or what is packed in it."""
    head = read_head(path)
    if head.startswith(b"PK\3\4"):
        with zipfile.ZipFile(path) as archive:
            members = [
                member
                for member in archive.infolist()
                if member.filename.lower().endswith((".hgt", ".tif", ".tiff"))
                and not Path(member.filename).name.startswith(".")
                and not _OTHER_LAYER.search(member.filename)
            ]
            if not members:
                raise InputError(path, "holds no .hgt or .tif file")
            for member in members:
                require_unpacked_size(path, member.file_size, MAX_FILE_BYTES)
                yield Path(member.filename).name, archive.read(member)
    elif _OTHER_LAYER.search(path.name):
        raise InputError(path, "is by its name a mask or a map of errors; give the tile's DEM or DSM file")
    elif head.startswith(_TIFF):
        yield path.name, path.absolute()
    else:
        with (gzip.open if head.startswith(b"\x1f\x8b\x08") else open)(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        require_unpacked_size(path, len(data), MAX_FILE_BYTES)
        yield path.name, data


@contextmanager
def _opened(path: Path, name: str, source: Path | bytes) -> Iterator[Any]:
    """The driver is named, since some of GDAL's formats refer to other files and hosts."""
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        if isinstance(source, Path):
            with rasterio.open(source, driver="GTiff") as raster:
                yield raster
            return
        if source.startswith(_TIFF):
            driver, name = "GTiff", "heights.tif"
        elif tile := _TILE_NAME.search(name):
            driver, name = "SRTMHGT", f"{tile[0].upper()}.hgt"
        else:
            cause = "is not a GeoTIFF, nor an SRTM tile with its corner in its name, such as N47E011.hgt"
            raise InputError(path, cause)
        with rasterio.MemoryFile(source, filename=name) as file, file.open(driver=driver) as raster:
            yield raster


def _sample(raster: Any, path: Path, lats: Floats, lons: Floats) -> Floats:
    """Bilinear, from those of the four nearest cells that are no void."""
    if raster.crs is None or not (raster.crs.is_geographic or raster.crs.is_projected):
        raise InputError(path, "does not say where on the earth it lies; export it as a GeoTIFF with its CRS")
    if raster.dtypes[0] == "uint8":
        raise InputError(path, "is a picture, such as a hillshade, and holds no heights")
    if not raster.units[0] and _is_feet(raster.crs.linear_units):
        cause = "has a grid in feet, and does not say whether its heights are in feet or in metres"
        raise InputError(path, f"{cause}; state that, as with `gdal_edit -units ft FILE`")
    columns, rows = _cells(raster, lats, lons)
    is_inside = (columns >= 0) & (columns <= raster.width) & (rows >= 0) & (rows <= raster.height)
    heights_m = np.full(len(lats), np.nan)
    if not is_inside.any():
        return heights_m
    columns, rows = columns[is_inside], rows[is_inside]
    left, top = max(0, int(columns.min()) - 1), max(0, int(rows.min()) - 1)
    width = min(raster.width, int(columns.max()) + 2) - left
    height = min(raster.height, int(rows.max()) + 2) - top
    step = math.ceil(math.sqrt(width * height / MAX_HEIGHT_CELLS))
    shape = math.ceil(height / step), math.ceil(width / step)
    cells = raster.read(1, window=Window(left, top, width, height), out_shape=shape, masked=True)
    cells_m = cells.astype(np.float32).filled(np.nan) * raster.scales[0] + raster.offsets[0]
    if _is_feet(raster.units[0]):
        cells_m *= _M_PER_FOOT
    is_known = (cells_m >= HEIGHTS_M[0]) & (cells_m <= HEIGHTS_M[1])
    places = [(rows - top) * shape[0] / height - 0.5, (columns - left) * shape[1] / width - 0.5]
    total_m, weight = (
        map_coordinates(layer.astype(np.float32), places, order=1, mode="nearest")
        for layer in (np.where(is_known, cells_m, 0), is_known)
    )
    heights_m[is_inside] = total_m / np.where(weight > 0.01, weight, np.nan)
    return heights_m


def _is_feet(unit: str | None) -> bool:
    return bool(re.search("f(oo|ee)?t", unit or "", re.IGNORECASE))


def _cells(raster: Any, lats: Floats, lons: Floats) -> tuple[Floats, Floats]:
    """Columns and rows, from the raster's corner. Far places are -1, since a projection may fail there."""
    west, south, east, north = rasterio.warp.transform_bounds(raster.crs, "EPSG:4326", *raster.bounds)
    is_near = (lats >= min(south, north)) & (lats <= max(south, north))
    is_near &= (lons >= west) & (lons <= east) if west <= east else (lons >= west) | (lons <= east)
    columns, rows = np.full((2, len(lats)), -1.0)
    if is_near.any():
        xs, ys = rasterio.warp.transform("EPSG:4326", raster.crs, lons[is_near], lats[is_near])
        rows[is_near], columns[is_near] = rasterio.transform.rowcol(raster.transform, xs, ys, op=np.positive)
    return columns, rows
