"""A scan's geometry, from the file's facts and the user's options."""

from typing import Any

from recon.arrays import Array
from recon.errors import InputError, MissingFact, option
from recon.geometry import ConeBeam, FanBeam, Geometry, ParallelBeam
from recon.geometry.orbits import as_vectors
from recon.io.base.raw_scan import RawScan
from recon.notes import describe_unused
from recon.options import Options
from recon.options.kinds import unless_auto
from recon.scan import Origin

_DISTANCES = ("source_distance", "detector_distance")
_FOR_CONES = ("center_row", "tilt", "axis_offset")


def beam_of(options: Options, stated: str, may_be_a_cone: bool = True) -> str:
    """The beam that is named, or else the one that these options imply."""
    for_cone = [name for name in _FOR_CONES if getattr(options, name) is not None]
    if for_cone == ["tilt"] and (options.geometry or may_be_a_cone or "parallel") == "parallel":
        for_cone = []
    diverges = options.curved or any(getattr(options, name) is not None for name in _DISTANCES)
    implied = "cone" if for_cone else "fan" if diverges and stated == "parallel" else stated
    implied = "cone" if implied == "fan" and (options.pitch or options.lean) else implied
    beam = options.geometry or implied
    if for_cone and beam != "cone":
        raise InputError(f"{option(for_cone[0])} belongs to --geometry cone. Drop it, or use that.")
    if diverges and beam not in ("fan", "cone"):
        raise InputError("Distances and --curved belong to --geometry fan. Drop them, or use that.")
    return beam


def build_geometry(
    raw: RawScan,
    options: Options,
    angles: Array,
    shape: tuple[int, int],
    origin: Origin,
) -> Geometry:
    """`shape` is the rows and columns after cropping and binning."""
    lean = raw.facts.get("lean") if options.lean is None else options.lean
    if options.lean is None and (options.geometry or "cone") != "cone":
        lean = None  # The file's lean is of its cone.
    circle = _circle(raw, options, angles, shape, origin, bool(options.pitch or lean))
    if options.pitch and circle.pixel_size is None:
        raise MissingFact("--pitch is a length, so it needs --pixel-size. Give that too.")
    if options.pitch or lean:
        return as_vectors(circle, shape[0], options.pitch or 0.0, lean or 0.0)
    return circle


def _circle(
    raw: RawScan,
    options: Options,
    angles: Array,
    shape: tuple[int, int],
    origin: Origin,
    leaves_plane: bool,
) -> Geometry:
    facts, (rows, columns) = dict(raw.facts), shape
    for name in ("pixel_size", *_DISTANCES, "axis_offset"):
        if getattr(options, name) is not None:
            facts[name] = getattr(options, name)
    if options.pixel_size is not None:
        facts["pixel_height"] = None
    center = facts.get("center") if options.center is None else unless_auto(options.center)

    stated = facts.get("geometry", "parallel")
    beam = beam_of(options, stated, stated != "parallel" or all(map(facts.get, _DISTANCES)))
    tilt = facts.get("tilt") or 0.0 if options.tilt is None else unless_auto(options.tilt) or 0.0
    mirror, level = 1 if origin.column_step > 0 else -1, facts.get("center_row")
    if options.center_row is not None:
        level = options.center_row
    level = origin.middle_slice or 0 if level is None else level / origin.row_step
    level -= origin.first_slice
    if beam == "parallel" and options.pixel_size is None:
        _demagnify(facts, raw.notes)
    size = facts.get("pixel_size")
    width = size and size * abs(origin.column_step)
    height = size and (facts.get("pixel_height") or size) * origin.row_step
    known: dict[str, Any] = {
        "pixel_size": width,
        "pixel_height": None if height == width else height,
        "center": None if center is None else origin.from_file_column(center),
    }
    if beam not in ("fan", "cone"):
        radii = options.radius or facts.get("radii")
        if leaves_plane or options.tilt is not None or (tilt and stated == "parallel"):
            known.update(tilt=mirror * tilt, center_row=level)
        return ParallelBeam(angles, columns, **known, radii=radii)

    if missing := [option(name) for name in (*_DISTANCES, "pixel_size") if facts.get(name) is None]:
        raise MissingFact(
            f"A {beam} beam needs {' and '.join(missing)}, which the file does not give."
        )
    if options.radius and not facts.get("converges_in_plane"):
        raw.notes.append(describe_unused("radius", f"a {beam} beam has no collimator"))
    known.update({name: facts[name] for name in _DISTANCES})
    known["curved"] = facts.get("curved", False) if options.curved is None else options.curved
    if beam == "fan":
        if facts.get("converges_in_plane"):  # Undo the magnification that a point source has in z.
            known["pixel_height"] = height * facts["detector_distance"] / facts["source_distance"]
        return FanBeam(angles, columns, **known)

    return ConeBeam(
        angles,
        columns,
        **known,
        rows=rows,
        center_row=level,
        tilt=mirror * tilt,
        axis_offset=mirror * (facts.get("axis_offset") or 0.0),
    )


def _demagnify(facts: dict[str, Any], notes: list[str]) -> None:
    """A beam that is taken as parallel still magnifies, so its pixel is that at the axis."""
    if all(facts.get(name) for name in (*_DISTANCES, "pixel_size")):
        power = facts["detector_distance"] / facts["source_distance"]
        facts["pixel_size"] /= power
        if facts.get("pixel_height") and not facts.get("converges_in_plane"):
            facts["pixel_height"] /= power
        if power > 1.001:
            notes.append(
                f"The file's distances magnify by {power:.4g}: took a parallel beam with pixels "
                "that much smaller (--geometry)."
            )
