"""What 31P spectra tell beyond their amplitudes: pH and PCr/ATP."""

import numpy as np

from mrs_pipeline.core.arrays import Integers, Reals
from mrs_pipeline.core.estimates import Estimates, ratios, with_sums
from mrs_pipeline.core.metabolites import ATP_NAMES, PCR, PI
from mrs_pipeline.core.names import find_name
from mrs_pipeline.core.status import Status

_UNPLACED = Status.NOT_DETECTED | Status.PPM_AT_BOUND | Status.NOT_CONVERGED


def ph_columns(estimates: Estimates, constants: tuple[float, float, float]) -> dict[str, Reals]:
    """pH by Henderson and Hasselbalch, wherever both Pi and PCr have a position to trust."""
    pi, pcr = find_name(estimates.names, *PI.names), find_name(estimates.names, PCR.name)
    if pi is None or pcr is None or "ppm_sd" not in estimates.columns:
        return {}
    both = [estimates.names.index(pi), estimates.names.index(pcr)]
    ppm, ppm_sd = estimates.ppm[:, both], estimates.columns["ppm_sd"][:, both]
    pk, acid, base = constants
    shift = ppm[:, 0] - ppm[:, 1]
    trusted = ~(with_sums(estimates).flags[:, both] & _UNPLACED).any(axis=1)
    shift = np.where(trusted & (shift > acid) & (shift < base), shift, np.nan)
    slope = (1 / (shift - acid) + 1 / (base - shift)) / np.log(10)
    return {
        "pH": pk + np.log10((shift - acid) / (base - shift)),
        "pH_sd": slope * np.hypot(*ppm_sd.T),
        "pH_status": _doubts(estimates, pi, pcr),
    }


def pcr_over_atp(corrected: Estimates) -> dict[str, Reals]:
    """PCr over γ-ATP, from amplitudes that are already corrected for saturation."""
    pcr, atp = find_name(corrected.names, PCR.name), find_name(corrected.names, *ATP_NAMES)
    if pcr is None or atp is None:
        return {}
    at, (ratio, sd) = corrected.names.index(pcr), ratios(corrected, atp)
    return {
        "PCr_ATP": ratio[:, at],
        "PCr_ATP_sd": sd[:, at],
        "PCr_ATP_status": _doubts(corrected, pcr, atp),
    }


def _doubts(estimates: Estimates, *names: str) -> Integers:
    """A derived value has all the doubts of its rows."""
    flags = with_sums(estimates).flags[:, [estimates.names.index(name) for name in names]]
    return np.asarray(np.bitwise_or.reduce(flags, axis=1))
