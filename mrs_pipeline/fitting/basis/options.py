"""The options of the basis fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from mrs_pipeline.core.arguments import Iterations, MaxOffset, PenaltyOrder, Smoothness
from mrs_pipeline.core.stages import Option

# Our choice: pH and Mg²⁺ move 31P lines by tenths of a ppm, and ATP is three times as wide as PCr.
_WIDER = {"shift_sd_ppm": 25, "max_shift_ppm": 15, "linewidth_sd_hz": 20, "max_linewidth_hz": 8}


@dataclass(frozen=True)
class BasisOptions:
    """What `fit_basis` takes by keyword."""

    ppm_range: Annotated[
        tuple[float, float] | None,
        Option("fit only between these two shifts; by default 0.2 and 4.2 for 1H"),
    ] = None
    phases: Annotated[
        Literal["shared", "signed", "free"],
        Option(
            "one phase with non-negative amplitudes (shared) or with amplitudes of either sign "
            "(signed, as always where the inversion time varies), or a phase for each signal (free)"
        ),
    ] = "shared"
    baseline: Annotated[bool, Option("fit a spline baseline along with the signals")] = True
    baseline_smoothness_ppm: Smoothness = None
    baseline_order: PenaltyOrder = 2
    corrections: Annotated[
        Sequence[Literal["shift", "damping", "gaussian", "eddy"]],
        Option(
            "in which of shift, damping, gaussian and eddy each metabolite may differ from the rest"
        ),
    ] = ("shift", "damping")
    groups: Annotated[
        Sequence[Sequence[str]],
        Option("metabolites that share their corrections of shift and width, as [[Cr, PCr]]"),
    ] = ()
    shift_sd_ppm: Annotated[
        float,
        Option(
            "SD of the soft prior on each metabolite's own shift, in ppm; inf for none", above=0
        ),
    ] = 0.004
    linewidth_sd_hz: Annotated[
        float,
        Option(
            "SD of the soft prior on each metabolite's own linewidth, in Hz; inf for none", above=0
        ),
    ] = 0.5
    t2_prior: Annotated[
        bool, Option("use a soft prior on the Lorentzian width that all 1H lines share")
    ] = True
    max_shift_ppm: Annotated[
        float, Option("the bound on each metabolite's own shift, in ppm", above=0)
    ] = 0.04
    max_linewidth_hz: Annotated[
        float, Option("the bound on each metabolite's extra linewidth, in Hz", above=0)
    ] = 10.0
    lineshape: Annotated[
        Literal["free", "voigt", "lorentzian"],
        Option(
            "the shape that all lines share; free may depart from a Voigt line, also asymmetrically"
        ),
    ] = "free"
    first_order_phase: Annotated[bool, Option("fit a first-order phase")] = True
    amplitude_priors: Annotated[
        bool, Option("use soft priors on the weak metabolites of the brain")
    ] = True
    lipids: Annotated[bool, Option("simulate lipids if the basis has none")] = True
    macromolecules: Annotated[bool, Option("simulate macromolecules if the basis has none")] = True
    add_missing: Annotated[
        bool,
        Option(
            "simulate the weak metabolites that a brain basis file lacks, such as glycine; this "
            "needs amplitude_priors"
        ),
    ] = True
    mismatch: Annotated[
        bool,
        Option(
            "let macromolecules, lipid's phase and each moiety depart from a 1H basis, and widen "
            "the error bars by what that leaves open"
        ),
    ] = True
    tie: Annotated[
        bool | Literal["auto"],
        Option(
            "let phase, offset and width be shared or smooth along a series, as far as the data "
            "allow; auto does so where a timing or another setting varies"
        ),
    ] = "auto"
    omit: Annotated[Sequence[str], Option("basis signals to leave out of the fit")] = ()
    max_offset_ppm: MaxOffset = None
    max_iterations: Iterations = 100


def for_other_nuclei(options: BasisOptions) -> BasisOptions:
    """The options with those defaults widened that suit the narrow, steady lines of 1H."""
    usual = BasisOptions()
    wider: dict[str, Any] = {
        name: factor * getattr(usual, name)
        for name, factor in _WIDER.items()
        if getattr(options, name) == getattr(usual, name)
    }
    return replace(options, **wider)
