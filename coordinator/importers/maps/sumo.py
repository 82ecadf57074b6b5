"""Roads from a SUMO network. It needs sumolib and pyproj, which the `hil` extra installs."""

import io
import math
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.sax import SAXException, parseString

from coordinator.importers.maps.road_map import RoadMap, finish_map
from coordinator.importers.xml_files import require_shallow_xml, xml_text
from roadwatt.errors import InputError
from roadwatt.geo import Position, offset
from roadwatt.roads import NetworkBuilder

UNPROJECTED_ORIGIN = Position(52.0, 10.0)

_CAR = "passenger"
_MIN_SPEED_KMH = 1.0
# sumolib checks little, so a missing attribute or junction surfaces as any of these.
_DAMAGE = (SAXException, LookupError, ValueError, AttributeError, TypeError)


class SumoNet:
    """A SUMO road network, with the projection from its metres to latitude and longitude."""

    def __init__(self, path: Path) -> None:
        try:
            import pyproj
            import sumolib
        except ImportError:
            raise InputError(path, "is a SUMO network; to read it, install roadwatt[hil]") from None
        reader, data = sumolib.net.NetReader(), xml_text(path).encode()
        require_shallow_xml(io.BytesIO(data), path)
        try:
            parseString(data, reader)
            self.net: Any = reader.getNet()
            self.car_edges = {edge: edge.getShape() for edge in self.net.getEdges() if edge.allows(_CAR)}
            self._offset_m = self.net.getLocationOffset()
            self._projection = self.net.getGeoProj() if self.net.hasGeoProj() else None
        except pyproj.exceptions.ProjError as error:
            raise InputError(path, f"has a projection that cannot be used: {error}") from None
        except _DAMAGE as error:
            cause = str(error).replace("<unknown>:", "line ")
            raise InputError(path, f"is a damaged or incomplete SUMO network: {cause}") from None
        self._path = path

    @property
    def is_projected(self) -> bool:
        return self._projection is not None

    def position(self, x_m: float, y_m: float) -> Position:
        if self._projection is None:
            lat, lon = offset(UNPROJECTED_ORIGIN, x_m / 1000, y_m / 1000)
        else:
            lon, lat = self._projection(x_m - self._offset_m[0], y_m - self._offset_m[1], inverse=True)
        if not (abs(lat) <= 90 and math.isfinite(lon)):
            raise InputError(self._path, f"its point {x_m}, {y_m} is not on the earth")
        return Position(lat, lon)


def read_sumo_net(path: Path) -> RoadMap:
    """Edges are joined only where their lanes are, so banned turns stay banned."""
    sumo = SumoNet(path)
    builder = NetworkBuilder()
    shapes = {
        edge: [builder.node((edge, at), sumo.position(*point)) for at, point in enumerate(shape)]
        for edge, shape in sumo.car_edges.items()
        if shape
    }
    for edge, nodes in shapes.items():
        speed_kmh = max(_MIN_SPEED_KMH, 3.6 * edge.getSpeed())
        for start, end in pairwise(nodes):
            builder.connect(start, end, speed_kmh)
        for onward in edge.getAllowedOutgoing(_CAR):
            if onward in shapes:
                builder.connect(nodes[-1], shapes[onward][0], speed_kmh)
    lat, lon = UNPROJECTED_ORIGIN
    notes = (
        [] if sumo.is_projected else [f"the network has no projection, so its 0, 0 is put at {lat}, {lon}"]
    )
    return finish_map(builder, path, notes)
