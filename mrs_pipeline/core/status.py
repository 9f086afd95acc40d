"""Why a row of the table is in doubt."""

from enum import IntFlag, auto

DETECTION_SDS = 3.0


class Status(IntFlag):
    """The bits are stored in status maps: add new ones at the end and never reorder."""

    NOT_CONVERGED = auto()
    NOT_DETECTED = auto()
    AMPLITUDE_AT_BOUND = auto()
    PPM_AT_BOUND = auto()
    LINEWIDTH_AT_BOUND = auto()
    PHASE_AT_BOUND = auto()
    MISFIT = auto()
    WEAK_REFERENCE = auto()
    NO_SIGNAL = auto()
    NON_FINITE = auto()
    MASKED = auto()
    OUT_OF_BAND = auto()
    FAILED = auto()
    MIRRORED = auto()
    PRIOR_LED = auto()
    BROAD = auto()
    AMBIGUOUS = auto()
    IMPLAUSIBLE = auto()
    DOUBTFUL_INPUT = auto()


MEANINGS = {
    Status.NOT_CONVERGED: "The solver stopped before it reached a minimum.",
    Status.NOT_DETECTED: f"The amplitude is less than {DETECTION_SDS:g} of its SDs.",
    Status.AMPLITUDE_AT_BOUND: "An amplitude or amplitude ratio ended on a bound other than 0.",
    Status.PPM_AT_BOUND: "A position or splitting ended on a bound.",
    Status.LINEWIDTH_AT_BOUND: "A linewidth ended on a bound.",
    Status.PHASE_AT_BOUND: "A phase or the begin time ended on a bound.",
    Status.MISFIT: "The residual at this peak is well above the noise and large beside the peak.",
    Status.WEAK_REFERENCE: "The reference is undetected or badly fitted, so the ratio is in doubt.",
    Status.NO_SIGNAL: "The FID is all zeros.",
    Status.NON_FINITE: "The FID holds NaN or infinite samples.",
    Status.MASKED: "The voxel lies outside the mask.",
    Status.OUT_OF_BAND: "The peak lies outside the bandwidth or the fitted range.",
    Status.FAILED: "The method gave no result for this spectrum.",
    Status.MIRRORED: "The mirrored spectrum matches the expected peaks far better than this one.",
    Status.PRIOR_LED: "The amplitude priors decide this value more than the data do.",
    Status.BROAD: "The line is far broader than its neighbours, and may have taken other signal.",
    Status.AMBIGUOUS: "It is the only line detected, so nothing shows which metabolite it is.",
    Status.IMPLAUSIBLE: "No tissue has these concentrations, so the water scaling is wrong.",
    Status.DOUBTFUL_INPUT: "What was acquired is in doubt; the sidecar's Acquisition says why.",
}


def status_text(bits: int) -> str:
    """`ok`, or the reasons joined by commas, as in `not-detected,ppm-at-bound`."""
    return ",".join(str(flag.name).lower().replace("_", "-") for flag in Status(bits)) or "ok"
