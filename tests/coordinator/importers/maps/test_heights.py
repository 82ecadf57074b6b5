"""Heights from files that numpy and tifffile write, so that GDAL is not checked against itself."""

import gzip
import json
import math
import zipfile

import numpy as np
import pyproj
import pytest
import tifffile

from coordinator.importers.maps import read_map
from roadwatt.cli import main
from roadwatt.errors import InputError
from roadwatt.geo import Position
from roadwatt.roads import RoadGraph

LAT, LONS = -33.5, [-70.56 + 0.001 * step for step in range(61)]
VOID = -32768


def ground_m(lat, lon):
    return 1000 + 3000 * (lon + 70.5) + 600 * (lat + 33.5)


def osm(path, lons=LONS, middle=""):
    """One road from west to east. `middle` are the tags of its second third."""
    nodes = "".join(f'<node id="{at + 1}" lat="{LAT}" lon="{lon:.7f}"/>' for at, lon in enumerate(lons))
    ways = ""
    for part, tags in enumerate(("", middle, "")):
        refs = "".join(f'<nd ref="{at + 1}"/>' for at in range(20 * part, 20 * part + 21))
        ways += f'<way id="{part + 1}">{refs}<tag k="highway" v="primary"/>{tags}</way>'
    path.write_text(f'<osm version="0.6">{nodes}{ways}</osm>')
    return path


def tile(path, change=lambda cells, lons: cells):
    lats, lons = np.meshgrid(np.linspace(-33, -34, 1201), np.linspace(-71, -70, 1201), indexing="ij")
    path.write_bytes(change(ground_m(lats, lons), lons).round().astype(">i2").tobytes())
    return path


def geotiff(path, epsg, west, north, step, dtype="float32"):
    xs, ys = np.meshgrid(west + step * (np.arange(300) + 0.5), north - step * (np.arange(100) + 0.5))
    lons, lats = pyproj.Transformer.from_crs(epsg, 4326, always_xy=True).transform(xs, ys)
    model, key = (2, 2048) if epsg == 4326 else (1, 3072)
    keys = (1, 1, 0, 3, 1024, 0, 1, model, 1025, 0, 1, 1, key, 0, 1, epsg)
    tags = [
        (33550, "d", 3, (step, step, 0)),
        (33922, "d", 6, (0, 0, 0, west, north, 0)),
        (34735, "H", 16, keys),
    ]
    tifffile.imwrite(path, ground_m(lats, lons).astype(dtype), compression="zlib", extratags=tags)
    return path


def errors_m(graph, lons=LONS):
    """Away from the road's ends, which smoothing levels."""
    return [graph.height_m(Position(LAT, lon)) - ground_m(LAT, lon) for lon in lons[4:-4]]


@pytest.fixture
def town(tmp_path):
    return osm(tmp_path / "town.osm")


@pytest.mark.parametrize("kind", ["hgt", "zip", "gz", "degrees", "utm"])
def test_each_kind_of_file_gives_the_ground(town, tmp_path, kind):
    file = tile(tmp_path / "s34w071 (1).hgt")
    if kind == "zip":
        with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
            archive.write(file, "tiles/S34W071.hgt")
        file = tmp_path / "download.zip"
    elif kind == "gz":
        (tmp_path / "S34W071.hgt.gz").write_bytes(gzip.compress(file.read_bytes(), 1))
        file = tmp_path / "S34W071.hgt.gz"
    elif kind == "degrees":
        file = geotiff(tmp_path / "dem.tif", 4326, -70.7, -33.45, 0.001)
    elif kind == "utm":
        file = geotiff(tmp_path / "dem.dat", 32719, 350_000, 6_295_000, 50)
    graph = RoadGraph.from_bytes(read_map(town, [file]).graph.to_bytes(), "town")
    assert max(map(abs, errors_m(graph))) < 0.5


@pytest.mark.parametrize(("tags", "is_even"), [("bridge", True), ("tunnel", True), ("lit", False)])
def test_a_bridge_or_tunnel_does_not_follow_the_ground(tmp_path, tags, is_even):
    gorge = tile(tmp_path / "S34W071.hgt", lambda cells, lons: cells - 200 * (abs(lons + 70.53) < 0.007))
    graph = read_map(osm(tmp_path / "town.osm", middle=f'<tag k="{tags}" v="yes"/>'), [gorge]).graph
    assert (max(map(abs, errors_m(graph))) < 3) == is_even


def test_a_small_void_is_filled_and_noise_is_smoothed(town, tmp_path):
    noise = np.random.default_rng(1).normal(0, 5, (1201, 1201))
    file = tile(
        tmp_path / "S34W071.hgt", lambda m, lons: np.where(abs(lons + 70.53) < 0.003, VOID, m + noise)
    )
    road_map = read_map(town, [file])
    assert np.std(errors_m(road_map.graph)) < 3
    assert road_map.height_notes == []


def test_roads_off_the_tile_have_no_height_until_another_file_covers_them(tmp_path):
    lons = [lon + 0.53 for lon in LONS]
    town, west = osm(tmp_path / "town.osm", lons), tile(tmp_path / "S34W071.hgt")
    road_map = read_map(town, [west])
    rises_m = [it.rise_m for it in road_map.graph.stretches(Position(LAT, lons[0]), Position(LAT, lons[-1]))]
    assert (rises_m[0] > 0, rises_m[-1]) == (True, None)
    assert "without a height" in road_map.height_notes[0]
    whole = read_map(town, [west, geotiff(tmp_path / "east.tif", 4326, -70.01, -33.45, 0.001)])
    assert max(map(abs, errors_m(whole.graph, lons))) < 3


def test_a_wrong_file_is_refused(town, tmp_path):
    tifffile.imwrite(tmp_path / "plain.tif", np.zeros((9, 9), "int16"))
    (tmp_path / "S34W071.hgt").write_bytes(bytes(1000))
    for file, cause in [
        (tile(tmp_path / "N34W071.hgt"), "no height for any road of the map, which spans -33.50"),
        (tile(tmp_path / "tile.hgt"), "corner in its name"),
        (tmp_path / "S34W071.hgt", "damaged"),
        (tmp_path / "plain.tif", "where on the earth"),
        (geotiff(tmp_path / "shade.tif", 4326, -70.7, -33.45, 0.001, "uint8"), "picture"),
        (tmp_path / "absent.tif", "absent.tif"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_map(town, [file])


def test_a_trial_gives_its_obus_the_heights(town, tmp_path, capsys):
    trial, file = tmp_path / "trial", tile(tmp_path / "S34W071.hgt")
    assert main(["trial", "init", str(trial), "--map", str(town), "--heights", str(file)]) == 0
    assert main(["trial", "enrol", str(trial), "obu", "van", "--vehicle", "obd2"]) == 0
    capsys.readouterr()
    route = f"--route={LAT},{LONS[0]}:{LAT},{LONS[-1]}"
    assert main(["inspect", str(trial / "bundles/van/roads.map"), route, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert math.isclose(facts["route_climb_m"], 180, rel_tol=0.05)
    assert facts["route_descent_m"] == 0


@pytest.mark.parametrize(
    "layer", ["AUXFILES/Copernicus_DSM_10_S34_00_W071_00_HEM.tif", "ALPSMLC30_S034W071_MSK.tif"]
)
def test_the_masks_that_come_with_a_survey_s_tile_are_not_taken_for_heights(tmp_path, layer):
    mask = geotiff(tmp_path / layer.rpartition("/")[2], 4326, -70.6, -33.45, 0.001, "uint8")
    with zipfile.ZipFile(tmp_path / "tile.zip", "w") as archive:
        archive.write(mask, layer)
        archive.write(geotiff(tmp_path / "dem.tif", 4326, -70.6, -33.45, 0.001), "DEM/tile_DEM.tif")
    graph = read_map(osm(tmp_path / "road.osm"), [tmp_path / "tile.zip"]).graph
    assert max(map(abs, errors_m(graph))) < 1
    with pytest.raises(InputError, match="by its name"):
        read_map(tmp_path / "road.osm", [mask])


def test_heights_of_no_stated_unit_on_a_grid_in_feet_are_refused(tmp_path):
    state_plane = geotiff(tmp_path / "colorado.tif", 2231, 3_050_000, 1_250_000, 30)
    with pytest.raises(InputError, match="feet or in metres"):
        read_map(osm(tmp_path / "road.osm"), [state_plane])
