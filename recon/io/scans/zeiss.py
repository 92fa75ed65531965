"""Zeiss Xradia scans. The format is unpublished: names follow DXchange's and CIL's readers."""

import re
from pathlib import Path

import numpy as np

from recon.arrays import Array
from recon.errors import InputError
from recon.io.base.format import Format
from recon.io.base.raw_scan import AngleList, RawScan
from recon.io.containers import xradia
from recon.io.containers.pages import Pages
from recon.io.containers.xradia import Streams
from recon.notes import warning
from recon.options import Options

_CONE = 1
_PLACEHOLDER = 1.0  # The distances of a microscope with a zone plate
_DATE = re.compile(rb"(\d\d)/(\d\d)/(\d{2,4}) (\d\d:\d\d:\d\d)")


def _read(path: Path, options: Options) -> RawScan:
    with xradia.opened(path) as file:
        if file.count("imageinfo/acquisitionmode") and path.suffix.lower() == ".txm":
            raise InputError(f"{path} is a reconstructed volume. Name the .txrm file of its scan.")
        frames = file.frames()
        places, planned = np.array(list(frames)) - 1, file.count("imageinfo/noofimages")
        raw = RawScan("Zeiss Xradia", Pages(list(frames.values())), kind="counts")
        if len(frames) < planned:
            raw.notes.append(warning(f"Only {len(frames)} of {planned} frames were recorded."))

        def of_views(name: str) -> Array | None:
            values = file.numbers(name)
            return values[places] if len(values) > places[-1] else None

        if (angles := of_views("imageinfo/angles")) is not None:
            raw.angles = AngleList(angles, "deg")
        across, down = (of_views(f"alignment/{axis}-shifts") for axis in "xy")
        if across is not None and down is not None:
            raw.shifts = -np.array([across, down]).T  # The file lists the corrections.
        _place_source(file, raw, *(of_views(f"imageinfo/{end}toradistance") for end in "sd"))
        if options.flat is None and not file.count("imageinfo/originaldatarefcorrected"):
            _take_references(file, raw, of_views("imageinfo/exptimes"), places)
    return raw


def _place_source(
    file: Streams, raw: RawScan, sources: Array | None, detectors: Array | None
) -> None:
    """The pixel's size is given at the object, in microns."""
    pixel = float(next(iter(file.numbers("imageinfo/pixelsize")), 0)) / 1000
    raw.facts["pixel_size"] = pixel or None
    if sources is None or detectors is None:
        return
    source, beyond = (float(np.median(np.abs(one))) for one in (sources, detectors))
    stated = file.count("imageinfo/xraygeometry")
    if stated not in (0, _CONE) or source in (0, _PLACEHOLDER):
        return
    if np.ptp(sources) > 1e-3 * source or np.ptp(detectors) > 1e-3 * (source + beyond):
        raw.notes.append(warning("The distances change from view to view. Their median was used."))
    raw.unsure = ("reverse",)
    raw.facts.update(
        geometry="cone",
        source_distance=source,
        detector_distance=source + beyond,
        pixel_size=pixel * (source + beyond) / source or None,
    )


def _take_references(file: Streams, raw: RawScan, seconds: Array | None, places: Array) -> None:
    for group in "multireferencedata", "referencedata":
        if flats := file.pictures(rf"{group}/image(\d*)", f"{group}/datatype"):
            break
    else:
        return
    raw.flats = Pages(list(flats.values()))
    own = np.r_[file.numbers(f"{group}/imageinfo/exptimes"), file.numbers(f"{group}/exptime")]
    if seconds is not None and (seconds > 0).all():
        # Some scans expose the thick views for longer.
        raw.flat_scale = seconds / (own[0] if len(own) and own[0] > 0 else seconds.min())
    taken, views = (_dates(file, name) for name in (f"{group}/imageinfo/date", "imageinfo/date"))
    if len(taken) == len(flats) > 1 and len(views) > places[-1]:
        raw.flat_times = np.searchsorted(np.sort(views[places]), taken).astype(float)


def _dates(file: Streams, name: str) -> Array:
    """As text that sorts by time."""
    return np.array([y + m + d + clock for m, d, y, clock in _DATE.findall(file.content(name))])


FORMAT = Format(
    name="Zeiss", recognise=lambda _, head: xradia.CODEC.recognise(head), read_scan=_read
)
