"""Find the rotation axis: a view is the mirror image, about the axis, of the view opposite."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from recon.arrays import Array, bridge_gaps, group_means, ratio
from recon.compute.threads import thread_map
from recon.errors import InputError
from recon.geometry import FanBeam, Geometry
from recon.prepare.alignment.opposites import Opposites, opposites, turn_covered
from recon.prepare.alignment.symmetry import refine_center
from recon.prepare.cleaning.rings import dead_columns, steady_stripes

# A short scan must overlap its mirror image widely. An offset full turn need not.
_MARGIN, _MARGIN_OF_A_FULL_TURN = 0.1, 0.02
_BEYOND_CHANCE, _CLOSE_MATCH, _FAIR_MATCH, _WEAKEST_MATCH = 0.8, 0.65, 0.55, 0.25
_VAGUEST = 0.08  # Of the detector
_SURE = 0.02  # Columns. Stripes cannot be doing harm
_BLOCKS, _MOST_RAYS = 16, 1 << 22


class CenterNotFound(InputError):
    pass


@dataclass(frozen=True)
class CenterSearch:
    center: float
    error: float  # Its standard error, in columns
    candidates: Array
    match: Array  # How well each candidate does. Against the mirror image, it is a correlation

    @property
    def strength(self) -> float:
        return float(np.interp(self.center, self.candidates, self.match))


def search_center(sinograms: Array, geometry: Geometry) -> CenterSearch:
    """`sinograms` is (slice, view, column), of line integrals with no gaps."""
    if (turn := turn_covered(geometry)) is None:
        raise CenterNotFound("No view has an opposite. Give the axis's column with --center.")
    geometry = replace(geometry, center=None)
    if isinstance(geometry, FanBeam):  # Which rays are opposite depends a little on the axis.
        rough = match_mirrors(opposites(sinograms, geometry, turn))
        geometry = replace(geometry, center=rough.center)
    pairs = opposites(sinograms, geometry, turn)
    search = match_mirrors(pairs)
    if search.error > _SURE or _match_without_stripes(pairs, search.center) < _CLOSE_MATCH:
        # A mean of slices has the same axis, and this search is dear.
        sinograms = group_means(sinograms, max(2, _MOST_RAYS // sinograms[0].size))
        clean = opposites(less_stripes(sinograms, geometry), geometry, turn, fitted=True)
        search = _better(search, _refined(match_mirrors(clean), clean), pairs)
        search = _rescued(search, pairs, sinograms, geometry, turn)
    return checked(search, _MARGIN_OF_A_FULL_TURN if turn == "full" else _MARGIN)


def less_stripes(sinograms: Array, geometry: Geometry) -> Array:
    """With no axis known, this takes true rings too, but from both sides alike."""
    order, nowhere = np.argsort(geometry.angles), -float(geometry.columns)

    def clean(sinogram: Array) -> Array:
        few = sinogram[order[:: max(1, len(order) // 128)]]
        live = bridge_gaps(sinogram[None], ~dead_columns(few, nowhere))[0]
        return live - steady_stripes(group_means(live[order], 48), nowhere).astype(np.float32)

    return np.array(thread_map(clean, list(sinograms)))


def _refined(search: CenterSearch, pairs: Opposites) -> CenterSearch:
    if search.error <= _SURE or not pairs.present.all():
        return search
    center, error = refine_center(pairs.values, search.center)
    if error > max(1, 4 * search.error) or not 0 <= center <= search.candidates[-1]:
        return search
    return replace(search, center=round(center, 2), error=error)


def _match_without_stripes(pairs: Opposites, center: float) -> float:
    """Two stripes can mirror each other by chance, but the difference of two views has none."""
    places = np.arange(pairs.values.shape[-1])
    own = places[np.abs(places - center) <= min(center, places[-1] - center)]
    change = np.subtract(*pairs.values)[..., own] * np.logical_and(*pairs.present)[..., own]
    bends = ndimage.gaussian_filter1d(
        group_means(change, 8, axis=1), max(1.5, len(own) / 200), order=1
    )
    return float(ratio(np.sum(bends * bends[..., ::-1]), np.sum(bends**2)))


def _better(plain: CenterSearch, clean: CenterSearch, pairs: Opposites) -> CenterSearch:
    if clean.strength < _WEAKEST_MATCH:
        return _refined(plain, pairs)
    if (gap := abs(plain.center - clean.center)) < 3 * max(plain.error, clean.error, 0.3):
        return clean if clean.error < 4 * plain.error else _refined(plain, pairs)
    before, after = (_match_without_stripes(pairs, one.center) for one in (plain, clean))
    if before > after + 0.2:
        return _refined(plain, pairs)
    return clean if after > before + 0.1 else replace(clean, error=max(clean.error, gap / 2))


def _rescued(
    search: CenterSearch, pairs: Opposites, sinograms: Array, geometry: Geometry, turn: str
) -> CenterSearch:
    """Stripes may outshine a faint object, but none is left in what moves from view to view."""
    if (match := _match_without_stripes(pairs, search.center)) > _FAIR_MATCH:
        return search
    moving = match_mirrors(opposites(sinograms - sinograms.mean(axis=1)[:, None], geometry, turn))
    is_better = _match_without_stripes(pairs, moving.center) > max(match + 0.2, _FAIR_MATCH)
    return moving if is_better else search


def checked(search: CenterSearch, margin: float) -> CenterSearch:
    last, fault = search.candidates[-1], None
    margin *= 1 if search.strength > _BEYOND_CHANCE else 1.5  # Few columns may match by chance.
    if search.strength < _WEAKEST_MATCH:
        fault = "the views match their opposites about no column"
    elif search.error > max(2, _VAGUEST * last):
        fault = "the views match their opposites about as well at many columns"
    elif min(search.center, last - search.center) <= max(1, margin * (last + 1)):
        fault = "the best match is at the edge of the search"
    if fault:
        raise CenterNotFound(
            f"The axis was not found: {fault}. Check --angles, or give the axis with --center."
        )
    return search


def match_mirrors(pairs: Opposites, least_blur: float = 1.5) -> CenterSearch:
    """Fine detail places the axis best, so blur only as much as noise demands."""
    columns, trials = pairs.values.shape[-1], []
    for blur in least_blur * 2.0 ** np.arange(6):
        slopes, present = _slopes(pairs, blur)
        match, evidence = _correlate(slopes, present)
        best = int(evidence.argmax())
        before, peak, after = np.pad(match, 1)[best : best + 3]
        nudge = np.clip(ratio(after - before, 2 * (2 * peak - before - after)), -1, 1)
        error = _standard_error(slopes, present, best, blur)
        center = round(float(np.clip(best + nudge, 0, len(match) - 1)) / 2, 2)
        trials.append((peak, CenterSearch(center, error, np.arange(len(match)) / 2, match)))
        if peak >= _CLOSE_MATCH or blur > columns / 32:
            break
    peak, rough = max(trials, key=lambda trial: trial[0])
    near = [one for _, one in trials if abs(one.center - rough.center) <= 3 * rough.error]
    finest = min(near, key=lambda one: one.error, default=rough)
    return replace(rough, center=finest.center, error=finest.error)


def _slopes(pairs: Opposites, blur: float) -> tuple[Array, Array]:
    """Mirroring turns a slope's sign, so the second side's is turned back."""
    present = ndimage.minimum_filter1d(pairs.present, 2 * round(1.5 * blur) + 1, mode="constant")
    slopes = ndimage.gaussian_filter1d(pairs.values, blur, order=1, mode="nearest") * present
    slopes[1] *= -1
    return slopes, np.broadcast_to(present[:, 0], slopes[:, 0].shape)


def _correlate(slopes: Array, present: Array) -> tuple[Array, Array]:
    """Entry k compares column t with column k - t, as the mirror about column k / 2 would."""
    columns = slopes.shape[-1]
    length = fft.next_fast_len(2 * columns, real=True)

    def mirrored(first: Array, second: Array) -> Array:
        spectrum = fft.rfft(first, length) * fft.rfft(second, length)
        total = spectrum.reshape(-1, length // 2 + 1).sum(axis=0, dtype=complex)
        return fft.irfft(total, length)[: 2 * columns - 1]

    energy, seen = np.square(slopes, dtype=float).sum(axis=1), present.astype(float)
    total = mirrored(energy[0], seen[1]) + mirrored(seen[0], energy[1])
    match = ratio(2 * mirrored(*slopes), total + 1e-4 * energy.sum())
    # A close match over few columns and a fair one over many are weighed as evidence would be.
    return match, -np.log1p(-np.minimum(match, 0.999)) * np.sqrt(mirrored(*seen).clip(0))


def _standard_error(slopes: Array, present: Array, twice_center: int, blur: float) -> float:
    """From how far each block of columns would pull the axis, so stripes and motion count too."""
    columns = slopes.shape[-1]
    own = np.arange(max(0, twice_center - columns + 1), min(columns, twice_center + 1))
    if len(own) < 4:
        return float(columns)
    both = present[0][:, own] & present[1][:, twice_center - own]
    first, second = slopes[0][..., own], slopes[1][..., twice_center - own]
    bends = [
        np.gradient(side, axis=2) * ndimage.minimum_filter1d(both, 3) for side in (first, second)
    ]
    bend, gap = (bends[0] + bends[1]) / 2, (first - second) * both
    if (stiffness := float(np.sum(bends[0] * bends[1], dtype=float))) <= 0:
        return float(columns)
    gap -= np.sum(gap * bend, dtype=float) / np.sum(bend**2, dtype=float) * bend
    pulls = np.array(
        [part.sum() for part in np.array_split((gap * bend).sum(axis=(0, 1)), _BLOCKS)]
    )
    # A few strong edges leave few blocks to disagree, so plain noise sets a floor.
    floor = np.sum(gap**2) / max(1, both.sum() * len(gap)) * np.sum(bend**2) * 1.5 * blur
    return float(np.sqrt(max(pulls @ pulls, floor)) / stiffness / 2)
