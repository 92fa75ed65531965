"""A scan's geometry, from the file's facts and the user's options."""

from recon.arrays import Array
from recon.errors import (
    InputError,
    MissingFact,
    option,
)
from recon.geometry import FanBeam, Geometry, ParallelBeam
from recon.io.options import ReadOptions, parse_center
from recon.io.recording import Recording
from recon.scan import Origin
from recon.units import parse_length


def build_geometry(
    recording: Recording,
    options: ReadOptions,
    angles: Array,
    columns: int,
    origin: Origin,
    binning: tuple[int, int],
) -> Geometry:
    facts = dict(recording.facts)
    lengths = {
        name: parse_length(name, getattr(options, name))
        for name in ("pixel_size", "source_distance", "detector_distance")
    }
    if lengths["pixel_size"] is not None:
        facts["pixel_height"] = None
    facts.update({name: value for name, value in lengths.items() if value is not None})
    center = facts.get("center") if options.center is None else parse_center(options.center)

    (down, across), size = binning, facts.get("pixel_size")
    height = size and (facts.get("pixel_height") or size) * down
    common = {
        "pixel_size": None if size is None else size * across,
        "pixel_height": None if size is None or height == size * across else height,
        "center": None if center is None else origin.from_file_column(center),
    }
    distances = {name: facts.get(name) for name in ("source_distance", "detector_distance")}
    fan_options = options.curved or any(lengths[name] is not None for name in distances)
    beam = options.geometry or ("fan" if fan_options else facts.get("geometry", "parallel"))
    if beam == "cone":
        raise InputError(
            "Cone beam is not supported. For the middle rows, use --geometry fan and --rows."
        )
    if beam != "fan":
        if fan_options:
            raise InputError(
                "Distances and --curved belong to --geometry fan. Drop them, or use that."
            )
        radii = (
            parse_length("radius", options.radius)
            if options.radius is not None
            else facts.get("radii")
        )
        return ParallelBeam(angles, columns, **common, radii=radii)
    if missing := [option(name) for name in (*distances, "pixel_size") if facts.get(name) is None]:
        raise MissingFact(
            f"A fan beam needs {' and '.join(missing)}, which the file does not give."
        )
    if facts.get("converges_in_plane"):  # Undo the magnification that a point source has in z.
        common["pixel_height"] = height * facts["detector_distance"] / facts["source_distance"]
    curved = facts.get("curved", False) if options.curved is None else options.curved
    return FanBeam(angles, columns, **common, **distances, curved=curved)  # type: ignore[arg-type]
