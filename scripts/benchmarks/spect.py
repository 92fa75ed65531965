"""OSEM with attenuation and blur at 128 x 128 x 64 and 120 views, against PyTomography."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid

import phantoms
import recon
from phantoms.camera import camera_views
from recon.prepare.tissue import collimator_blur
from recon.projector.back_end import Physics
from recon.quality.simulation.phantom_files import load_phantom
from scripts.benchmarks.peers import run_peer
from scripts.benchmarks.timing import Row, error, in_processes, peak_megabytes

_NEEDS = ["pytomography==3.4.0", "torch==2.13.0"]
VOXEL, BLUR = 3.32, (0.0163, 1.466)
CAMERA = recon.ParallelBeam(np.arange(120) * 3, 128, pixel_size=VOXEL, center=63.5, radii=200)


def _volumes() -> tuple[np.ndarray, np.ndarray]:
    """The thorax with a hot spot that spoils its symmetry."""
    spot = phantoms.Ellipsoid(0.005, (110, -60, 30), (20, 14, 18), 30, activity=6)
    body = phantoms.Phantom((*phantoms.named("thorax-3d").shapes, spot))
    activity, attenuation = (body.render(CAMERA.grid(), 64, activity=a) for a in (True, False))
    return activity.astype(np.float32), attenuation.astype(np.float32)


def _ours() -> tuple[np.ndarray, float, float]:
    activity, attenuation = _volumes()
    physics = {"attenuation": attenuation, "blur": BLUR}
    empty = recon.Scan(np.zeros((120, 64, 128)), CAMERA, kind="emission")
    projections = recon.system_matrix(empty, **physics).forward(activity)
    scan = recon.Scan(projections, CAMERA, kind="emission")
    seconds = recon.reconstruct(scan, "osem", iterations=6, subsets=8, **physics).history["seconds"]
    return projections, float(np.median(np.diff(seconds[:, 0]))), peak_megabytes()


def osem() -> Iterator[Row]:
    [(projections, ours, megabytes)] = in_processes(1, _ours)
    activity, attenuation = _volumes()
    facts = {"voxel": VOXEL, "blur": BLUR, "angles": CAMERA.angles, "radii": CAMERA.radii}
    answer = run_peer("pytomography", _NEEDS, activity=activity, attenuation=attenuation, **facts)
    theirs, other = float(answer["seconds"]), answer["projections"]
    # Its patient stops at the last row, and ours goes on.
    difference = error(projections[:, 8:-8], other[:, 8:-8])
    yield (
        "SPECT OSEM iteration, with attenuation and blur",
        f"{ours:.2f} s, {megabytes:.0f} MB at peak",
        f"PyTomography: {theirs:.1f} s; projections differ by {100 * difference:.1f}%",
        f"{theirs / ours:.0f} times as fast",
    )


def _write_dicom(path: Path, counts: np.ndarray, camera: recon.ParallelBeam) -> None:
    """One head, which starts in front of the patient and turns anticlockwise."""

    def item(**values: object) -> Dataset:
        dataset = Dataset()
        dataset.update(values)
        return dataset

    (views, rows, columns), pixel = counts.shape, camera.pitch
    turn = item(StartAngle=180, AngularStep=360 / views, RotationDirection="CC", ScanArc=360)
    turn.update({"NumberOfFramesInRotation": views, "TableHeight": 0})
    head = item(StartAngle=180, RadialPosition=200, ImageOrientationPatient=[1, 0, 0, 0, 0, -1])
    head.ImagePositionPatient = [0, 0, round((rows - 1) / 2 * pixel, 3)]
    window = item(EnergyWindowLowerLimit=187.2, EnergyWindowUpperLimit=228.8)
    file = item(
        SOPClassUID=uid.NuclearMedicineImageStorage, SOPInstanceUID=uid.generate_uid(),
        Modality="NM", Manufacturer="SIEMENS NM", FrameOfReferenceUID=uid.generate_uid(),
        ImageType=["ORIGINAL", "PRIMARY", "TOMO", "EMISSION"],
        NumberOfFrames=views, Rows=rows, Columns=columns, PixelSpacing=[pixel, pixel],
        EnergyWindowVector=[1] * views, DetectorVector=[1] * views, SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2", BitsAllocated=16, BitsStored=16, HighBit=15,
        PixelRepresentation=0, PixelData=counts.astype("<u2").tobytes(),
        RotationInformationSequence=[turn], DetectorInformationSequence=[head],
        EnergyWindowInformationSequence=[item(EnergyWindowRangeSequence=[window])],
    )  # fmt: skip
    file.file_meta = FileMetaDataset()
    file.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    file.save_as(path, enforce_file_format=True)


def one_file() -> Iterator[Row]:
    """Each reads the same DICOM scan and map, and works out the blur from a data sheet."""
    holes, depths = (2.94, 40.64, 3.8), np.array([0.0, 100, 300])
    camera = recon.ParallelBeam(np.arange(64) * 360 / 64, 64, pixel_size=6, center=31.5, radii=200)
    body, sigma = (
        load_phantom("data/lu177-spheres.toml", 0, None)[0],
        Physics(blur=collimator_blur(holes, 208)).sigma,
    )
    place = recon.Grid(128, 3), 64, 6.0
    mean = camera_views(
        body.render(*place, activity=True), body.render(*place), place[0], camera, sigma
    )
    with tempfile.TemporaryDirectory() as folder:
        files = {name: str(Path(folder, f"{name}.dcm")) for name in ("scan", "map")}
        _write_dicom(Path(files["scan"]), np.random.default_rng(0).poisson(2e-5 * mean), camera)
        scan = recon.read(files["scan"])
        rough = recon.reconstruct(scan, iterations=1)
        replace(rough, volume=body.render(rough.grid, 64), units="1/mm").save(files["map"])
        settings = {
            "attenuation": files["map"],
            "collimator": holes,
            "iterations": 10,
            "subsets": 8,
        }
        ours = 6 * recon.reconstruct(scan, "osem", **settings).volume
        peer = run_peer("pytomography_dicom", _NEEDS, depths=depths, **files)
    theirs, apart = peer["volume"], np.abs(sigma(depths) / peer["sigmas"] - 1).max()
    yield (
        "OSEM of one Lu-177 DICOM file, with its map and collimator",
        f"total {ours.sum() / theirs.sum():.3f} of theirs",
        f"PyTomography: blurs differ by {apart:.2%}",
        f"volumes differ by {error(ours, theirs):.1%}",
    )
