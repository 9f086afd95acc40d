"""The numbers of a fit, with their sums, ratios and errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Integers, Reals
from mrs_pipeline.core.status import DETECTION_SDS, Status


@dataclass(frozen=True, eq=False)
class Estimates:
    """The numbers of a fit. Arrays are (spectra, metabolites), NaN where there is no value."""

    names: tuple[str, ...]
    amplitude: Reals
    covariance: Reals
    """(spectra, metabolites, metabolites), of the amplitudes."""
    flags: Integers
    ppm: Reals
    linewidth_hz: Reals
    phase_deg: Reals
    columns: Mapping[str, Reals]
    """Further columns of the table by name, each (spectra, metabolites) or (spectra,)."""
    sums: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    reference: str | None = None


def with_sums(estimates: Estimates) -> Estimates:
    """`estimates` with a further metabolite for each sum, and the flags that amplitudes imply."""
    names, sums = estimates.names, estimates.sums
    members = [(name,) for name in names] + list(sums.values())
    mixing = np.array([[name in parts for name in names] for parts in members], dtype=float)
    missing = ~np.isfinite(estimates.amplitude) @ mixing.T > 0
    amplitude = np.where(missing, np.nan, np.nan_to_num(estimates.amplitude) @ mixing.T)
    covariance = mixing @ np.nan_to_num(estimates.covariance) @ mixing.T
    covariance[missing] = np.nan
    flags = np.stack(
        [np.bitwise_or.reduce(estimates.flags[:, row > 0], axis=1) for row in mixing], axis=1
    )
    # A sum can be well determined when none of its parts is.
    flags[:, len(names) :] &= ~int(Status.NOT_DETECTED | Status.PRIOR_LED)
    variance = np.einsum("bmm->bm", covariance)
    flags[(amplitude**2 < DETECTION_SDS**2 * variance) | (amplitude == 0)] |= Status.NOT_DETECTED
    padding = ((0, 0), (0, len(sums)))

    def padded(values: Reals) -> Reals:
        whole = values.ndim == 1 or values.shape[1] == len(members)
        return values if whole else np.pad(values, padding, constant_values=np.nan)

    return replace(
        estimates,
        names=(*names, *sums),
        amplitude=amplitude,
        covariance=covariance,
        flags=flags,
        ppm=padded(estimates.ppm),
        linewidth_hz=padded(estimates.linewidth_hz),
        phase_deg=padded(estimates.phase_deg),
        columns={name: padded(values) for name, values in estimates.columns.items()},
        sums={},
    )


def ratios(estimates: Estimates, reference: str) -> tuple[Reals, Reals]:
    """Each amplitude over the reference's, and its SD through the full covariance."""
    at = estimates.names.index(reference)
    covariance = estimates.covariance
    divisor = estimates.amplitude[:, at, None]
    divisor = np.where(divisor == 0, np.nan, divisor)
    ratio = estimates.amplitude / divisor
    variance = (
        np.einsum("bmm->bm", covariance)
        - 2 * ratio * covariance[:, :, at]
        + ratio**2 * covariance[:, at, at, None]
    )
    variance[:, at] = 0
    return ratio, np.sqrt(np.maximum(variance, 0)) / np.abs(divisor)


def standard_deviations(covariance: Reals) -> Reals:
    """The roots of the diagonals of (spectra, n, n)."""
    deviations: Reals = np.sqrt(np.maximum(np.einsum("bmm->bm", covariance), 0))
    return deviations


def every_column(estimates: Estimates) -> dict[str, Reals]:
    """What the table has beside amplitudes and statuses, by the names of its columns."""
    lines = {
        "ppm": estimates.ppm,
        "linewidth_hz": estimates.linewidth_hz,
        "phase_deg": estimates.phase_deg,
    }
    return {**lines, **estimates.columns}


def detected(estimates: Estimates) -> Booleans:
    """Which amplitudes stand clear of their errors."""
    return np.asarray(
        np.abs(estimates.amplitude) > DETECTION_SDS * standard_deviations(estimates.covariance)
    )


def scaled(estimates: Estimates, factors: Reals) -> Estimates:
    """Amplitudes times `factors`, which may vary by spectrum and by metabolite."""
    factors = np.broadcast_to(factors, estimates.amplitude.shape)
    covariance = estimates.covariance * factors[:, :, None] * factors[:, None, :]
    return replace(estimates, amplitude=estimates.amplitude * factors, covariance=covariance)
