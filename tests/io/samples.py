"""One small scan, written by hand in every format and variant that the readers know."""

import h5py
import hdf5plugin
import mrcfile
import numpy as np
import scipy.io
import tifffile
from astropy.io import fits
from fabio.edfimage import EdfImage

import recon
from phantoms import Ellipsoid, Phantom
from tests.io.ole import write_txrm
from tests.support import lopsided, write_exchange

VIEWS, ROWS, COLUMNS = 36, 5, 28
ANGLES = np.arange(VIEWS) * 5.0
GEOMETRY = recon.ParallelBeam(ANGLES, COLUMNS, pixel_size=0.25, center=14.25)
_PHANTOM = Phantom((*lopsided(2.8).shapes, Ellipsoid(0.3, (1, -1, 0.4), (0.6, 0.6, 0.6))))
_RANDOM = np.random.default_rng(0)
DARK = _RANDOM.integers(90, 110, (ROWS, COLUMNS)).astype(np.uint16)
FLAT = _RANDOM.integers(20000, 40000, (ROWS, COLUMNS)).astype(np.uint16)
COUNTS = (DARK + (FLAT - DARK) * np.exp(-_PHANTOM.project(GEOMETRY, ROWS))).astype(np.uint16)
LINE_INTEGRALS = -np.log((COUNTS.astype(float) - DARK) / (FLAT - DARK))
ALL_FRAMES = np.concatenate([[DARK], [FLAT], COUNTS[:9], [FLAT // 3], COUNTS[9:], [FLAT]])
KEYS = np.r_[2, 1, np.zeros(9), 3, np.zeros(VIEWS - 9), 1]
ALL_ANGLES = np.r_[0, 0, ANGLES[:9], 77, ANGLES[9:], 0]
SIZE = {"pixel_size": 0.25}
BARE = {"angles": "0:180", "flat": FLAT, "dark": DARK, **SIZE}

WRITERS = {}


def writer(function):
    """It writes into a folder, and returns the path and the options needed to read it."""
    WRITERS[function.__name__] = function
    return function


def exchange_file(folder, attributes=(), extra=(), **changes):
    datasets = {"data": COUNTS, "data_white": [FLAT] * 2, "data_dark": [DARK], "theta": ANGLES}
    datasets = {key: value for key, value in {**datasets, **changes}.items() if value is not None}
    path = write_exchange(folder / "scan.h5", **datasets)
    with h5py.File(path, "a") as file:
        for name, values in dict(attributes).items():
            file["exchange"][name].attrs.update(values)
        for name, value in dict(extra).items():
            file[name] = value
    return path


@writer
def exchange(folder):
    resolution = {"measurement/instrument/detection_system/objective/resolution": [250.0]}
    return exchange_file(folder, extra=resolution), {}


@writer
def exchange_in_sinogram_order_and_radians(folder):
    attributes = {
        "data": {"axes": "y:theta:x"},
        "data_white": {"axes": np.bytes_("y:theta_white:x")},
        "theta": {"units": "rad"},
    }
    detector = {
        "measurement/instrument/detector/pixel_size_x": 500,
        "measurement/instrument/detection_system/objective/magnification": "2x",
    }
    changes = {
        "data": COUNTS.swapaxes(0, 1),
        "data_white": FLAT[:, None],
        "theta": np.radians(ANGLES),
    }
    return exchange_file(folder, attributes, detector, **changes), {}


@writer
def exchange_with_dimension_labels(folder):
    path = exchange_file(folder, data=COUNTS.swapaxes(0, 1))
    with h5py.File(path, "a") as file:
        for dimension, label in zip(file["exchange/data"].dims, ("y", "theta", "x"), strict=True):
            dimension.label = label
    return path, SIZE


@writer
def exchange_in_unlabelled_radians(folder):
    return exchange_file(folder, theta=np.radians(ANGLES).astype("f4")), SIZE


@writer
def exchange_with_planned_angles_and_placeholders(folder):
    plan = {"rotation/rotation_start": 0, "rotation/rotation_step": 5, "rotation/num_angles": VIEWS}
    plan.update({"flat_fields/flat_field_value": 1050.0, "dark_fields/dark_field_value": 50.0})
    extra = {f"process/acquisition/{name}": [value] for name, value in plan.items()}
    empty, data = np.zeros((1, ROWS, COLUMNS)), 50 + 1000 * np.exp(-LINE_INTEGRALS)
    return exchange_file(
        folder, (), extra, data=data, data_white=empty, data_dark=empty, theta=None
    ), SIZE


@writer
def exchange_with_no_angles_and_the_first_view_repeated(folder):
    # Columns 14.25 + t and 14.25 - t do not pair up, so the repeat is projected afresh.
    last = DARK + (FLAT - DARK) * np.exp(-_PHANTOM.project(GEOMETRY.select_views([0]), ROWS))
    path = exchange_file(folder, data=np.concatenate([COUNTS, last.astype("u2")]), theta=None)
    return path, {"views": f"0:{VIEWS}", **SIZE}


@writer
def exchange_with_shorter_flats(folder):
    times = {"exposure_time": 0.2, "exposure_time_flat": 0.1}
    extra = {f"measurement/instrument/detector/{name}": [time] for name, time in times.items()}
    return exchange_file(folder, (), extra, data_white=[DARK + (FLAT - DARK) / 2]), SIZE


@writer
def exchange_of_line_integrals(folder):
    return exchange_file(folder, data=LINE_INTEGRALS, data_white=None, data_dark=None), SIZE


@writer
def exchange_interlaced_over_many_turns(folder):
    order = np.arange(VIEWS) * 7 % VIEWS
    return exchange_file(
        folder, data=COUNTS[order], theta=ANGLES[order] + 360 * np.arange(VIEWS)
    ), SIZE


@writer
def exchange_descending_with_a_view_repeated(folder):
    order = np.r_[np.arange(VIEWS)[::-1], VIEWS - 1]
    return exchange_file(folder, data=COUNTS[order], theta=ANGLES[order]), SIZE


@writer
def exchange_reversed_and_flipped(folder):
    flipped = {
        "data": COUNTS[..., ::-1],
        "data_white": [FLAT[:, ::-1]],
        "data_dark": [DARK[:, ::-1]],
    }
    options = {"flip": True, "reverse": True, "center": COLUMNS - 1 - 14.25, **SIZE}
    return exchange_file(folder, theta=-ANGLES, **flipped), options


def _compressed(name, settings):
    def write(folder):
        path = exchange_file(folder, data=None)
        with h5py.File(path, "a") as file:
            file.create_dataset("exchange/data", data=COUNTS, chunks=(1, ROWS, COLUMNS), **settings)
        return path, SIZE

    WRITERS[f"exchange_{name}"] = write


_compressed("gzip", {"compression": "gzip"})
for _filter in (hdf5plugin.Blosc, hdf5plugin.LZ4, hdf5plugin.Zstd, hdf5plugin.Bitshuffle):
    _compressed(_filter.__name__.lower(), _filter())


@writer
def exchange_virtual_with_a_needless_dangling_link(folder):
    layout = h5py.VirtualLayout(COUNTS.shape, COUNTS.dtype)
    for name, part in {"a.h5": slice(0, 20), "b.h5": slice(20, VIEWS)}.items():
        write_exchange(folder / name, data=COUNTS[part])
        layout[part] = h5py.VirtualSource(name, "exchange/data", COUNTS[part].shape)
    path = exchange_file(
        folder, data=None, extra={"measurement": h5py.ExternalLink("gone.h5", "/m")}
    )
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset("exchange/data", layout)
    return path, SIZE


def nxtomo_file(
    folder, entry="entry0000", frames=ALL_FRAMES, keys=KEYS, angles=ALL_ANGLES, **detector
):
    with h5py.File(folder / "scan.nx", "w") as file:
        group = file.create_group(entry)
        group["definition"], group["sample/rotation_angle"] = "NXtomo", angles
        for name, value in {"data": frames, "image_key": keys, **detector}.items():
            group[f"instrument/detector/{name}"] = value
        group["instrument/detector/x_pixel_size"] = 2.5e-4
        group["instrument/detector/x_pixel_size"].attrs["units"] = "m"
    return folder / "scan.nx"


@writer
def nxtomo(folder):
    return nxtomo_file(folder), {}


@writer
def nxtomo_nested_with_alignment_frames(folder):
    keys, control = np.where(KEYS == 3, 0, KEYS), np.where(KEYS == 3, -1, KEYS)
    return nxtomo_file(folder, "entry1/tomo_entry", keys=keys, image_key_control=control), {}


@writer
def nxtomo_with_a_fading_beam(folder):
    beam = np.interp(np.arange(VIEWS) + 0.5, [0, VIEWS], [1, 0.6])[:, None, None]
    frames = np.concatenate([[FLAT], FLAT * beam * np.exp(-LINE_INTEGRALS), [0.6 * FLAT]])
    keys, angles = np.r_[1, np.zeros(VIEWS), 1], np.r_[0, ANGLES, 0]
    return nxtomo_file(folder, frames=frames, keys=keys, angles=angles), {}


@writer
def hdf5_with_keys(folder):
    with h5py.File(folder / "any.nxs", "w") as file:
        file.update(
            {"a/frames": ALL_FRAMES, "a/other": COUNTS, "b/what": KEYS, "b/stage": ALL_ANGLES}
        )
        file["b/lost"] = h5py.SoftLink("/nowhere")
    return folder / "any.nxs", {
        "dataset": "/a/frames",
        "keys": ":/b/what",
        "angles": ":b/stage",
        **SIZE,
    }


@writer
def hdf5_in_separate_files(folder):
    for name, values in {
        "p:1": COUNTS.transpose(2, 0, 1),
        "f": FLAT.T,
        "d": DARK.T,
        "t": ANGLES,
    }.items():
        with h5py.File(folder / f"{name}.h5", "w") as file:
            file["x/y"] = values
    options = {"flat": f"{folder}/f.h5:/x/y", "dark": folder / "d.h5", "angles": f"{folder}/t.h5"}
    return folder / "p:1.h5", {"axes": "column,view,row", **options, **SIZE}


@writer
def tiff_folder_with_flats_in_it(folder):
    for view, frame in enumerate(COUNTS):
        tifffile.imwrite(folder / f"proj_{view}.tif", frame, byteorder=">")
    tifffile.imwrite(folder / "flat_1.tif", FLAT)
    tifffile.imwrite(folder / "DarkField1.TIFF", DARK)
    (folder / "._proj_0.tif").write_bytes(b"left by macOS")
    (folder / "angles.txt").write_text("\n".join(map(str, ANGLES)))
    return folder, {"angles": folder / "angles.txt", **SIZE}


@writer
def tiff_pattern(folder):
    for view, frame in enumerate(COUNTS):
        tifffile.imwrite(folder / f"p{view:03}.tif", frame, compression="zlib")
    for number in range(2):
        tifffile.imwrite(folder / f"open{number}.tif", FLAT)
    return folder / "p*.tif", {**BARE, "flat": folder / "open*.tif"}


@writer
def tiff_pages(folder):
    tifffile.imwrite(folder / "scan.tif", COUNTS, photometric="minisblack")
    return folder / "scan.tif", BARE


@writer
def tiff_from_imagej(folder):
    tifffile.imwrite(folder / "scan.dat", COUNTS, imagej=True, truncate=True, byteorder=">")
    return folder / "scan.dat", BARE


@writer
def mat_5(folder):
    scipy.io.savemat(
        folder / "scan.mat",
        {"s": {"proj": COUNTS, "theta": ANGLES, "name": "x"}, "flat": FLAT, "dark": DARK},
    )
    return folder / "scan.mat", SIZE


@writer
def mat_7_compressed(folder):
    scipy.io.savemat(folder / "scan.mat", {"p": LINE_INTEGRALS.T, "q": COUNTS}, do_compression=True)
    return folder / "scan.mat", {
        "dataset": "p",
        "axes": "column,row,view",
        "angles": "0..175",
        **SIZE,
    }


def write_mat73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


@writer
def mat_73(folder):
    return write_mat73(folder / "scan.mat", proj=COUNTS, theta=ANGLES, flat=FLAT, dark=DARK), SIZE


@writer
def npy(folder):
    np.save(folder / "scan.npy", np.asfortranarray(COUNTS.astype(">u2")))
    return folder / "scan.npy", BARE


@writer
def npz(folder):
    np.savez_compressed(folder / "scan.npz", data=COUNTS, angles=ANGLES, flats=[FLAT], darks=DARK)
    return folder / "scan.npz", SIZE


@writer
def zeiss(folder):
    facts = {"ImageInfo_Angles": ANGLES, "ImageInfo_PixelSize": 250.0}
    return write_txrm(folder / "s.txrm", COUNTS, FLAT, **facts), {"dark": DARK}


@writer
def mrc_with_its_angles(folder):
    mrcfile.write(folder / "s_ali.mrc", COUNTS.astype(">u2"), voxel_size=2.5e6)
    np.savetxt(folder / "s.tlt", ANGLES, "%8.2f")
    np.savetxt(folder / "s.rawtlt", ANGLES + 3, "%8.2f")
    return folder / "s_ali.mrc", {"flat": FLAT, "dark": DARK}


def _series(name, suffix, save):
    def write(folder):
        frames = {f"p{view:03}": frame for view, frame in enumerate(COUNTS)}
        for stem, frame in (frames | {"ob_1": FLAT, "dark_1": DARK}).items():
            save(folder / f"{stem}{suffix}", frame.copy())
        return folder, {"angles": "0:180", **SIZE}

    WRITERS[name] = write


def _save_big_endian_edf(path, frame):
    keys = {"ByteOrder": "HighByteFirst", "DataType": "UnsignedShort", "Size": frame.nbytes}
    keys |= {"Dim_1": COLUMNS, "Dim_2": ROWS}
    text = "{\n" + "".join(f"{key} = {value} ;\n" for key, value in keys.items())
    path.write_bytes(text.ljust(1022).encode() + b"}\n" + frame.astype(">u2").tobytes())


def _save_scaled_fits(path, frame):
    image = fits.PrimaryHDU((frame.astype("i4") - 100) * 2)
    image.header.update(BSCALE=0.5, BZERO=100)
    image.writeto(path)


_series("fits_series", ".fits", lambda path, frame: fits.PrimaryHDU(frame).writeto(path))
_series("fits_scaled", ".fit", _save_scaled_fits)
_series("fits_compressed", ".fits", lambda path, frame: fits.CompImageHDU(frame).writeto(path))
_series("edf_series", ".edf", lambda path, frame: EdfImage(frame).write(str(path)))
_series("edf_big_endian", ".edf", _save_big_endian_edf)
_series("mrc_series", ".mrc", mrcfile.write)
_series("xrm_series", ".xrm", lambda path, frame: write_txrm(path, frame[None]))


@writer
def fits_cube(folder):
    fits.PrimaryHDU(COUNTS.astype("f4")).writeto(folder / "s.fits")
    return folder / "s.fits", BARE


@writer
def edf_of_many_frames(folder):
    image = EdfImage(COUNTS[0])
    for frame in COUNTS[1:]:
        image.append_frame(data=frame)
    image.write(str(folder / "s.edf"))
    return folder / "s.edf", BARE
