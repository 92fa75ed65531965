"""A job whose result goes to a file, by way of a workspace that outlives an interruption."""

import math
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from recon.arrays import Array
from recon.engines.driver.log import SolverLog
from recon.errors import InputError
from recon.io.base.output import NameTaken, check_disk, check_output, publish
from recon.io.base.paths import exists
from recon.io.base.provenance import Provenance
from recon.io.formats import FORMATS, check_volume_output, output_format, write_volume
from recon.io.slab_file import SlabFile
from recon.io.volumes import nexus
from recon.io.volumes.nexus import job_digest_of, open_volume
from recon.io.workspace import Checkpoints, Workspace
from recon.notes import Doubted, refuse_warnings
from recon.options import Options
from recon.pipeline.planning.job import Job
from recon.pipeline.preview import Sections, save_preview, subject_of
from recon.pipeline.running.cluster import Cluster
from recon.pipeline.running.resume import continuing, digest, manifest_of, remaining
from recon.pipeline.running.slabs import run_slabs
from recon.stamps import InputChanged, check_unchanged


def preview_path(output: Path) -> Path:
    """NAME.png; or NAME.tif.png, say, where that is the picture of NAME.h5."""
    stem = output_format(output)[0]
    ending = output.name.removeprefix(stem) or ".slices"
    usual, own = output.with_name(f"{stem}.png"), output.with_name(f"{stem}{ending}.png")
    others = {stem + suffix for format in FORMATS for suffix in format.suffixes} - {output.name}
    shown = subject_of(usual)
    is_taken = shown in others or (
        shown != output.name
        and exists(usual)
        and any(exists(output.with_name(n)) for n in others - {stem})
    )
    return own if is_taken or subject_of(own) == output.name else usual


def check_run_outputs(
    output: Path, writing: Options, overwrite: bool, inputs: Collection[Path]
) -> None:
    check_volume_output(output, writing, overwrite, inputs)
    check_output(preview_path(output), overwrite, inputs)


def disk_needed(job: Job, output: Path, finished: int = 0) -> int:
    """Bytes. Formats other than HDF5 are copied from it at the end."""
    copied = job.slices * (output_format(output)[1] is not nexus.FORMAT)
    return 4 * (job.slices - finished + copied) * math.prod(job.shape[1:])


def check_room(job: Job, output: Path, finished: int = 0) -> None:
    output_format(output)[1].check_volume(job.scan.geometry.length_unit, job.shape)
    check_disk(output, disk_needed(job, output, finished))


def _way_on(error: BaseException) -> str:
    if isinstance(error, InputChanged):
        return "put the file back and add --resume, or discard it with --overwrite"
    if isinstance(error, Doubted):
        return "to accept it, put --resume in the place of --strict"
    return "then add --resume" if isinstance(error, NameTaken) else "add --resume"


class FileRun:
    """`resumed` is how many slices were kept from an earlier run."""

    def __init__(self, job: Job, output: Path, options: Options) -> None:
        self._job, self._output, self._writing = job, output, options.of("writing")
        self._overwrite, self._resume = options.overwrite, options.resume
        self._work = Workspace(output)
        self._file = SlabFile(self._work.volume, job.shape)
        self._sections = Sections(job.shape)
        self.resumed = 0

    def run(self, cluster: Cluster | None, show_progress: bool) -> Provenance:
        work = self._work
        with work.claimed():
            manifest = manifest_of(self._job, self._file.offsets, self._overwrite)
            job_digest = digest(manifest["identity"])
            if self._resume and job_digest_of(self._output) == job_digest:
                return self._tidy_up(manifest)
            self._begin(manifest)
            try:
                provenance = self._solve(cluster, show_progress)
                refuse_warnings(provenance.notes, self._job.options.strict)
                self._file.complete(provenance, job_digest)
                provenance = self._publish(provenance, manifest)
            except BaseException as error:
                if isinstance(error, InputChanged):
                    work.drop_checkpoints()  # They may hold rows of the new file.
                if work.holds_work():
                    error.add_note(f"The work so far is kept in {work.folder}: {_way_on(error)}.")
                raise
            work.discard()
        return provenance

    def _begin(self, manifest: dict[str, Any]) -> None:
        work = self._work
        if work.holds_work() and self._resume:
            self._job, could_overwrite = continuing(self._job, work, manifest)
            self._overwrite |= could_overwrite
        elif work.holds_work() and not self._overwrite:
            raise InputError(
                f"{work.folder} holds an unfinished run. Give --resume to finish it, or "
                "--overwrite to start again."
            )
        elif self._resume and not self._overwrite and job_digest_of(self._output):
            raise InputError(
                f"{self._output} is finished, but from another input or other settings. "
                "Choose another name, or give --overwrite."
            )
        check_run_outputs(self._output, self._writing, self._overwrite, self._job.inputs)
        if not self._resume or not work.holds_work():
            work.discard()
        self.resumed = sum(rows.stop - rows.start for rows, _ in work.finished())
        work.make_room(disk_needed(self._job, self._output, self.resumed))
        check_room(self._job, self._output, self.resumed)
        manifest.update(slabs=vars(self._job.slabs), overwrite=self._overwrite)
        work.write_manifest(manifest)
        self._file.open()

    def _solve(self, cluster: Cluster | None, show_progress: bool) -> Provenance:
        job, work = self._job, self._work
        finished = [rows for rows, _ in work.finished()]
        slabs = remaining(job, finished)
        for rows in finished:
            for z in range(rows.start, rows.stop):
                self._sections.add(slice(z, z + 1), self._file.read(z)[None])

        checkpoints = Checkpoints(work, disk_needed(job, self._output, self.resumed))

        def write(rows: slice, slab: Array, log: SolverLog) -> None:
            check_unchanged(job.inputs)
            self._file.write(rows, slab)
            work.mark_finished(rows, log.as_arrays())
            self._sections.add(rows, slab)
            checkpoints.reserve -= 4 * slab.size

        run_slabs(job, slabs, write, cluster, show_progress, checkpoints=checkpoints)
        return job.provenance(
            SolverLog.join([SolverLog.from_arrays(part) for _, part in work.finished()])
        )

    def _publish(self, provenance: Provenance, manifest: dict[str, Any]) -> Provenance:
        output, volume, format = self._output, self._work.volume, output_format(self._output)[1]
        if format is not nexus.FORMAT:
            volume = self._work.scratch("export")
            notes = write_volume(volume, output, *open_volume(self._work.volume), self._writing)
            provenance = replace(provenance, notes=(*provenance.notes, *notes))
        picture, preview = self._draw(provenance), preview_path(output)
        check_unchanged(self._job.inputs)
        if not (output.exists() or preview.exists()):
            # From here on, a resumed run may find outputs that are its own.
            self._work.write_manifest({**manifest, "overwrite": True})
        publish(volume, output, self._overwrite, format.owns_folder)
        publish(picture, preview, self._overwrite)
        return provenance

    def _draw(self, provenance: Provenance) -> Path:
        picture, inputs = self._work.scratch("preview"), self._job.scan.origin.files
        title = (inputs[0] if inputs else self._output).name
        save_preview(picture, self._sections, provenance, title, self._output.name)
        return picture

    def _tidy_up(self, manifest: dict[str, Any]) -> Provenance:
        """The volume was finished, though the run may have been stopped just after."""
        volume, provenance = open_volume(self._output)
        refuse_warnings(provenance.notes, self._job.options.strict)
        self.resumed, preview, work = self._job.slices, preview_path(self._output), self._work
        is_own = work.holds_work() and work.read_manifest().get("identity") == manifest["identity"]
        if is_own or not preview.exists():
            for z in range(self.resumed):
                self._sections.add(slice(z, z + 1), volume[z : z + 1, :, :])
            check_output(preview, True, self._job.inputs)
            publish(self._draw(provenance), preview, overwrite=True)
        if is_own:
            work.discard()
        elif work.holds_work():
            note = f"{work.folder} holds another job's unfinished work, which was left as it is."
            provenance = replace(provenance, notes=(*provenance.notes, note))
        return provenance
