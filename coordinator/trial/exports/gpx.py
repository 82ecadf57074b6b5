"""GPX 1.1: a track for each vehicle, and a segment for each unbroken part of a trip."""

import re
from collections.abc import Iterable
from itertools import groupby, takewhile
from pathlib import Path
from xml.sax.saxutils import escape

from coordinator.trial.analysis.clocks import utc_text
from coordinator.trial.analysis.rows import Row, Sample
from coordinator.trial.files import whole_file

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_gpx(rows: Iterable[Row], out: Path) -> None:
    samples = (row for row in takewhile(lambda row: isinstance(row, Sample), rows) if isinstance(row, Sample))
    with whole_file(out, b"<?xml") as path, path.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n')
        file.write('<gpx version="1.1" creator="Roadwatt" xmlns="http://www.topografix.com/GPX/1/1">\n')
        for vehicle, own in groupby(samples, lambda sample: sample.vehicle):
            file.write(f"<trk><name>{escape(_NOT_IN_XML.sub('', vehicle))}</name>\n")
            for trip, part in groupby(own, _trip_in_sight):
                if trip is not None:
                    file.write("<trkseg>\n")
                    file.writelines(map(_point, part))
                    file.write("</trkseg>\n")
            file.write("</trk>\n")
        file.write("</gpx>\n")


def _trip_in_sight(sample: Sample) -> int | None:
    """0 between trips, and None without a position."""
    return None if sample.lat is None or sample.lon is None else sample.trip or 0


def _point(sample: Sample) -> str:
    time = utc_text(sample.time_utc)
    return f'<trkpt lat="{sample.lat:.7f}" lon="{sample.lon:.7f}">{time and f"<time>{time}</time>"}</trkpt>\n'
