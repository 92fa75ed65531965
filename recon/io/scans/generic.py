"""Scans in files with no standard layout, and the Helsinki `CtData` struct."""

import numpy as np

from recon.errors import InputError, MissingFact
from recon.io.base.archive import Archive, read_list, role
from recon.io.base.raw_scan import AngleList, RawScan, angles_from_array
from recon.options import Options
from recon.units import mm_per


def read_generic(archive: Archive, options: Options) -> RawScan:
    """Arrays with the usual names for angles, keys, flats and darks are used, with a note."""
    dataset = options.dataset
    structs = [
        name.removesuffix(".sinogram")
        for name in archive.arrays
        if name.endswith(".sinogram") and dataset in (None, name, name.removesuffix(".sinogram"))
    ]
    if len(structs) == 1 and f"{structs[0]}.parameters.distanceSourceOrigin" in archive.arrays:
        return _read_helsinki(archive, structs[0])

    frames = archive.pick(dataset, "--dataset NAME")
    raw = RawScan(archive.format, frames)
    for need in sorted({"flat", "dark", "keys", "angles"} - options.given.keys()):
        names = [
            name
            for name, array in archive.arrays.items()
            if role(name) == need and array is not frames
        ]
        if need == "keys":
            names = [name for name in names if archive.arrays[name].shape == frames.shape[:1]]
            lists = [read_list(archive.arrays[name], "image keys") for name in names]
            if all(np.array_equal(other, lists[0]) for other in lists):  # One for each detector.
                names = names[:1]
        if len(names) > 1 and need != "angles":
            raise MissingFact(f"Say which to use with --{need} :NAME: {archive.listing(names)}.")
        if len(names) != 1:
            continue
        array = archive.arrays[names[0]]
        raw.notes.append(f"Took {names[0]} for --{need}.")
        if need == "angles":
            raw.angles = angles_from_array(array)
        elif need == "keys":
            raw.keys = read_list(array, "image keys")
        else:
            setattr(raw, f"{need}s", array)
    return raw


def _read_helsinki(archive: Archive, struct: str) -> RawScan:
    """`geometryType` says Cone even for one row, and `pixelSize` is that before binning."""
    prefix = f"{struct}.parameters."
    sinogram = archive.get(f"{struct}.sinogram")
    if len(sinogram.shape) != 2:
        raise InputError(f"{archive.path} is a cone-beam scan. Only its 2-D form can be read.")
    unit = archive.labels.get(prefix + "distanceUnit", "mm")
    scale = mm_per(unit)
    if scale is None:
        raise InputError(f"{archive.path} gives distances in {unit!r}. Save it with mm.")

    def length(name: str) -> float:
        return float(read_list(archive.get(prefix + name), name)[0]) * scale

    return RawScan(
        "Helsinki CtData",
        sinogram,
        angles=AngleList(read_list(archive.get(prefix + "angles"), "angles"), "deg"),
        kind="line-integrals",
        facts={
            "geometry": "fan",
            "pixel_size": length("pixelSizePost"),
            "source_distance": length("distanceSourceOrigin"),
            "detector_distance": length("distanceSourceDetector"),
        },
    )
