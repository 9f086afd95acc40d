"""An unsuppressed water scan, made ready to serve the scan that it belongs to."""

from dataclasses import replace

import numpy as np

from mrs_pipeline.core.acquisition import KEYS, acquisition_of
from mrs_pipeline.core.arrays import Integers
from mrs_pipeline.core.axes import column_name, series_columns
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.geometry import is_placed, same_voxels, voxel_difference
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Scan, strongest
from mrs_pipeline.processing.glance import UNSUPPRESSED, water_over_rest
from mrs_pipeline.processing.rows import with_rows_sorted
from mrs_pipeline.processing.transients import align, average, reject_outliers

# Our choice: a scan is judged by its strongest spectra, and its signal by their first samples.
_JUDGED_SPECTRA, _FIRST_SAMPLES = 8, 16
# Our choice: a share of the frequency that is far beyond drift, and so means another magnet.
_FIELD_TOLERANCE = 0.01
# Our choice: a reference needs this `water_over_rest`, and this multiple of the data's signal.
_LEAST_WATER_OVER_REST, _LEAST_SIGNAL_RATIO = 3, 0.5
# Our choice: it must also reach one of these two, or it may be a poorly suppressed scan.
_CLEAR_WATER_OVER_REST, _CLEAR_SIGNAL_RATIO = 200, 1.5


def gain_ratio(scan: Scan, water_ref: Scan) -> float:
    """How much more the receiver amplified the data than the water, as far as both say."""
    ours, theirs = (acquisition_of(own).gain_db for own in (scan, water_ref))
    return 1.0 if ours is None or theirs is None else float(10 ** ((ours - theirs) / 20))


def check_pair(scan: Scan, water_ref: Scan) -> None:
    """Refuse a reference that is not water at the data's field. Its signal counts, not its flag."""
    require(
        water_ref.nucleus == scan.nucleus == "1H"
        and abs(water_ref.spectrometer_mhz / scan.spectrometer_mhz - 1) < _FIELD_TOLERANCE,
        f"{water_ref.source}: a water reference must be 1H at its data's field, but it is "
        f"{water_ref.nucleus} at {water_ref.spectrometer_mhz:g} MHz and {scan.source} is "
        f"{scan.nucleus} at {scan.spectrometer_mhz:g} MHz.",
    )
    require(len(strongest(water_ref, 1)), f"{water_ref.source}: the water reference holds no data.")
    ratio = _signal(water_ref) * gain_ratio(scan, water_ref) / _signal(scan)
    purity, doubted = water_over_rest(water_ref), acquisition_of(water_ref).water_suppressed
    pure, strong = purity > _CLEAR_WATER_OVER_REST, ratio > _CLEAR_SIGNAL_RATIO
    require(
        purity > _LEAST_WATER_OVER_REST
        and ratio > _LEAST_SIGNAL_RATIO
        and ((pure and strong) if doubted else (pure or strong)),
        f"{water_ref.source}: this does not look like an unsuppressed water scan: its signal is "
        f"{ratio:.3g} times that of {scan.source}. Were the two files swapped?",
    )
    if doubted:
        warn(
            f"{water_ref.source}: its header says that water was suppressed, but its signal shows "
            "that it was not."
        )


def _signal(scan: Scan) -> float:
    """The size at time zero, for a flip angle of 90°."""
    first = min(int(np.searchsorted(scan.times_s, 0)), scan.fids.shape[-1] - 1)
    start = scan.batch[strongest(scan, _JUDGED_SPECTRA), first : first + _FIRST_SAMPLES]
    sizes = np.abs(start).mean(axis=1)
    return float(
        sizes.max(initial=0) / abs(np.sin(np.radians(acquisition_of(scan).flip_angle_deg or 90)))
    )


def other_voxel(scan: Scan, water_ref: Scan) -> str:
    """How the reference's voxels differ from the data's, as a reason not to use it; or nothing."""
    grids = scan.fids.shape[:3], water_ref.fids.shape[:3]
    how = voxel_difference(scan.affine, water_ref.affine)
    if not how and same_voxels(scan.affine, grids[0], water_ref.affine, grids[1]) is None:
        how = (
            "lies elsewhere" if grids[0] == grids[1] else f"has the grid {grids[1]}, not {grids[0]}"
        )
    if (
        not how
        and grids[0] != grids[1]
        and not (is_placed(scan.affine) and is_placed(water_ref.affine))
    ):
        how = f"has the grid {grids[1]}, not {grids[0]}"
    return how and f"the water scan {water_ref.source} is of another voxel: it {how}"


def on_grid_of(scan: Scan, water_ref: Scan) -> Scan:
    """A reference of the same voxels, with those in the data's order."""
    grid = scan.fids.shape[:3]
    places = same_voxels(scan.affine, grid, water_ref.affine, water_ref.fids.shape[:3])
    assert places is not None
    if grid == water_ref.fids.shape[:3] and np.array_equal(places, np.indices(grid).reshape(3, -1)):
        return water_ref
    fids = water_ref.fids[(*places,)].reshape(*grid, *water_ref.fids.shape[3:])
    return replace(water_ref, fids=fids, affine=scan.affine)


def water_fids(water_ref: Scan, scan: Scan) -> tuple[Scan, Integers]:
    """The reference with its repeats aligned and averaged, and its FID for each of the data's."""
    check_pair(scan, water_ref)
    ordered = with_rows_sorted(on_grid_of(scan, water_ref), is_water=True)
    mean = average(reject_outliers(align(ordered)))
    voxels = int(np.prod(scan.fids.shape[:3]))
    each, theirs = len(scan.batch) // voxels, len(mean.batch) // voxels
    within = np.zeros(each, int) if theirs == 1 else _with_same_settings(scan, mean, each, theirs)
    return mean, (theirs * np.arange(voxels)[:, None] + within).ravel()


def _with_same_settings(scan: Scan, water: Scan, each: int, theirs: int) -> Integers:
    """For each spectrum of a voxel, the reference's with the same b-value or the like."""
    ours, others = series_columns(scan), series_columns(water)
    shared = [name for name in map(column_name, acquisition_of(water).varied) if name in ours]
    if not shared and water.fids.shape[:-1] == scan.fids.shape[:-1]:
        return np.arange(each)
    known = acquisition_of(scan)
    for name, key in KEYS.items():  # the data may have one of the settings that the water varies
        if (
            key in acquisition_of(water).varied
            and name not in ours
            and getattr(known, name) is not None
        ):
            shared, ours = [*shared, name], {**ours, name: np.full(each, getattr(known, name))}
    alike = np.full((each, theirs), bool(shared))
    for name in shared:
        alike &= ours[name][:each, None] == others[name][:theirs]
    require(
        alike.any(axis=1).all(),
        f"{water.source}: after averaging, the water reference has the shape "
        f"{water.fids.shape[:-1]}. It needs one FID for each voxel of {scan.source}, or one for "
        "each of its settings. Combine its coils with those of the data.",
    )
    return np.asarray(alike.argmax(axis=1))


def looks_unsuppressed(scan: Scan) -> bool:
    """Whether the height of the water shows that it was not suppressed. A flag lowers the bar."""
    if not nucleus_facts(scan.nucleus).has_water:
        return False
    said = acquisition_of(scan).water_suppressed is False
    return water_over_rest(scan) > (UNSUPPRESSED / 3 if said else UNSUPPRESSED)


def warn_if_unsuppressed(scan: Scan) -> None:
    """Point out a water scan that was given as the metabolite data."""
    if looks_unsuppressed(scan):
        warn(
            f"{scan.source}: this looks like an unsuppressed water scan. If it is the reference, "
            "give it as --water-ref, and the suppressed scan as the data."
        )
