"""What 31P spectra tell beyond their amplitudes: pH, PCr/ATP, Mg²⁺ and their tissue."""

import numpy as np

from mrs_pipeline.core.arrays import Integers, Reals
from mrs_pipeline.core.estimates import Estimates, ratios, standard_deviations, with_sums
from mrs_pipeline.core.metabolites import ALPHA_ATP, ATP_NAMES, BETA_ATP, DPG, GAMMA_ATP, PCR, PI
from mrs_pipeline.core.names import find_name
from mrs_pipeline.core.status import DETECTION_SDS, Status
from mrs_pipeline.core.tissues import PATTERN_EDGES_PPM, PHOSPHORUS_PATTERNS

_UNPLACED = Status.NOT_DETECTED | Status.PPM_AT_BOUND | Status.NOT_CONVERGED
# Our choice: a tissue's ratios to ATP vary by this share, and by at least the second number.
_TISSUE_SPREAD, _LEAST_SPREAD = 0.3, 0.1
# Our choice: a spectrum shows its tissue if ATP stands so many SDs tall. Another tissue must be
# better by this χ², and is named if it is the best for this share of the spectra.
_CLEAR_ATP_SDS, _CLEARLY_BETTER, _LEAST_VOTES = 4.0, 4.0, 0.15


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


def cardiac_ratio(estimates: Estimates, blood_share: float, left: Reals) -> dict[str, Reals]:
    """PCr over the γ-ATP of the muscle alone. `left` (spectra, 2) is what saturation leaves."""
    names = [find_name(estimates.names, *own) for own in (PCR.names, GAMMA_ATP.names, DPG.names)]
    at = [estimates.names.index(str(name)) for name in names]
    pcr, atp, dpg = estimates.amplitude[:, at].T
    own = atp - blood_share * dpg
    covariance = estimates.covariance[:, at][:, :, at]
    own_sd = np.sqrt(np.abs(covariance @ [0, 1, -blood_share] @ [0, 1, -blood_share]))
    own = np.where(own > 0, own, np.nan)
    slopes = np.stack([1 / own, -pcr / own**2, blood_share * pcr / own**2], axis=1)
    factor, doubts = left[:, 1] / left[:, 0], _doubts(estimates, *map(str, names[:2]))
    return {
        "PCr_ATP_corrected": factor * pcr / own,
        "PCr_ATP_corrected_sd": factor
        * np.sqrt(np.abs(np.einsum("bi,bij,bj->b", slopes, covariance, slopes))),
        "PCr_ATP_corrected_status": doubts
        | np.where(own > DETECTION_SDS * own_sd, 0, Status.NOT_DETECTED),
    }


def is_cardiac(estimates: Estimates) -> bool:
    """Whether blood's DPG was fitted beside PCr and γ-ATP."""
    return all(find_name(estimates.names, *own.names) for own in (PCR, GAMMA_ATP, DPG))


def magnesium_columns(
    estimates: Estimates, constants: tuple[float, float, float]
) -> dict[str, Reals]:
    """Free Mg²⁺ from the share of ATP that is bound, which the distance of α- from β-ATP shows."""
    alpha, beta = (find_name(estimates.names, *own.names) for own in (ALPHA_ATP, BETA_ATP))
    if alpha is None or beta is None or "ppm_sd" not in estimates.columns:
        return {}
    both, (kd_mM, free, bound) = [estimates.names.index(own) for own in (alpha, beta)], constants
    apart, sd = estimates.ppm[:, both] @ [1, -1], np.hypot(*estimates.columns["ppm_sd"][:, both].T)
    trusted = ~(with_sums(estimates).flags[:, both] & _UNPLACED).any(axis=1)
    # Near saturation, any higher level gives the same shifts.
    apart = np.where(trusted & (apart - bound > 2 * sd) & (apart < free), apart, np.nan)
    return {
        "Mg_mM": kd_mM * (free - apart) / (apart - bound),
        "Mg_mM_sd": kd_mM * (free - bound) / (apart - bound) ** 2 * sd,
        "Mg_mM_status": _doubts(estimates, alpha, beta),
    }


def better_priors(estimates: Estimates, used: str) -> list[str]:
    """The shipped sets whose tissue these spectra are clearly more like, the likeliest first."""
    pcr, clear = find_name(estimates.names, PCR.name), np.isfinite(estimates.amplitude).all(axis=1)
    clear &= ~(estimates.flags & Status.MIRRORED > 0).any(axis=1)
    if used not in PHOSPHORUS_PATTERNS or not pcr or not clear.any():
        return []
    ppm = np.nanmedian(
        estimates.ppm[clear] - estimates.ppm[clear][:, [estimates.names.index(pcr)]], axis=0
    )
    members = np.digitize(ppm, PATTERN_EDGES_PPM) == np.arange(1, len(PATTERN_EDGES_PPM))[:, None]
    sizes = estimates.amplitude[clear] @ members.T
    sds = standard_deviations(members @ estimates.covariance[clear] @ members.T.astype(float))
    # Each spectrum votes, since a grid may hold several tissues. A weak one shows none.
    strong = sizes[:, -1] > _CLEAR_ATP_SDS * sds[:, -1]
    if not strong.any():
        return []
    shares, sds = (own[strong, :-1] / sizes[strong, -1:] for own in (sizes, sds))
    misfits = {}
    for name, usual in PHOSPHORUS_PATTERNS.items():
        variance = sds**2 + (_TISSUE_SPREAD * np.array(usual)) ** 2 + _LEAST_SPREAD**2
        misfits[name] = ((shares - usual) ** 2 / variance + np.log(variance)).sum(axis=1)
    best = np.argmin(list(misfits.values()), axis=0)
    gain = misfits[used] - np.min(list(misfits.values()), axis=0)
    if np.median(gain) < _CLEARLY_BETTER:
        return []
    votes = np.bincount(best, minlength=len(misfits)) / len(best)
    return [
        list(misfits)[n]
        for n in np.argsort(-votes)
        if votes[n] >= _LEAST_VOTES and list(misfits)[n] != used
    ]


def _doubts(estimates: Estimates, *names: str) -> Integers:
    """A derived value has all the doubts of its rows."""
    flags = with_sums(estimates).flags[:, [estimates.names.index(name) for name in names]]
    return np.asarray(np.bitwise_or.reduce(flags, axis=1))
