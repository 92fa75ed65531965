"""A scan, and what a reconstruction of it is judged by."""

from dataclasses import dataclass, replace

import numpy as np

from recon.arrays import Array
from recon.errors import InputError, check_count
from recon.quality.simulation.lesions import Lesions
from recon.quality.truth import Truth
from recon.scan import Scan

HOLD_OUT = 10


@dataclass(frozen=True, eq=False)
class Subject:
    """Noise draws follow each other along the scan's rows."""

    scan: Scan
    draws: int = 1
    truth: Truth | None = None
    held_out: Scan | None = None
    segmentation: Array | None = None
    error_region: str | None = None  # Where the error is followed. None is everywhere
    lesions: Lesions | None = None
    with_lesions: tuple[Scan, ...] = ()  # Two of as many draws again, with other noise
    rehearsal: "Subject | None" = None  # What settings are tuned on. None of its noise is scored

    @property
    def error_name(self) -> str:
        if self.truth is None:
            return "held_out_error"
        return f"rmse_{self.error_region}" if self.error_region else "rmse"


def holding_out(scan: Scan, every: int = HOLD_OUT, draws: int = 1) -> Subject:
    check_count("hold_out", every)
    if not 2 <= every <= scan.geometry.views:
        raise InputError(
            f"--hold-out must be from 2 to the number of views, {scan.geometry.views}."
        )
    unseen = np.arange(scan.geometry.views) % every == every // 2
    return Subject(scan.select_views(~unseen), draws, held_out=scan.select_views(unseen))


def rehearsed_on_views(subject: Subject) -> Subject:
    """For a scan that cannot be drawn again: some of the views that the methods are given."""
    views = subject.scan.geometry.views
    if views < 3:
        raise InputError("--tune needs views to spare, or noise to draw again. Leave it out.")
    return replace(
        subject, rehearsal=holding_out(subject.scan, min(HOLD_OUT, views), subject.draws)
    )
