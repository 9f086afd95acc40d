"""The table of tissues."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from mrs_pipeline.core.stages import Option, Usual

Triple = tuple[float, float, float]
"""For grey matter, white matter and cerebrospinal fluid."""

PURE_WATER_MM = 55510.0
"""1,000 g over the molar mass of 18.015 g."""
WATER_CONTENT: Triple = (0.78, 0.65, 0.97)
"""Ernst, Kreis and Ross, J Magn Reson B 1993;102:1."""
UNSEGMENTED: Triple = (0.5, 0.5, 0.0)
"""The fractions that are assumed where none are known."""
Per = Literal["litre-of-tissue", "kilogram-of-water"]
UNITS = {
    "litre-of-tissue": "mmol per litre of tissue without CSF",
    "kilogram-of-water": "mmol per kilogram of tissue water",
}
"""What a concentration from water scaling may be counted in."""
PH_CONSTANTS = (6.75, 3.27, 5.63)
"""The pK of Pi, and the shifts of its acid and its base from PCr in ppm, as is usual for muscle."""
MAGNESIUM_CONSTANTS = (0.05, 10.82, 8.32)
"""The dissociation constant of MgATP in mM, and the distance of α- from β-ATP in ppm without and
with Mg²⁺."""
BLOOD_ATP_PER_DPG = 0.15
HEART_T1_S_AT_3T = {"PCr": 5.8, "gATP": 3.1}
HEART_3T_MHZ = (48.0, 53.0)
SOURCES = {
    "ph_constants": "the usual values for muscle",
    "magnesium_constants": "the usual values of Gupta's method, for pH 7.2 and 37 °C",
    "blood_atp_per_dpg": "the UK Digital Heart Project",
    "heart_t1_s": "the UK Digital Heart Project, at 3 T",
}
PHOSPHORUS_PATTERNS = {
    "31p-brain": (0.77, 0.12, 0.1, 0.3, 0.7, 1.5),
    "31p-heart": (0.05, 0.55, 0.55, 0.05, 0.5, 1.8),
    "31p-muscle": (0.1, 0.05, 0.05, 0.5, 0.35, 4.0),
    "31p-liver": (0.37, 0.37, 0.37, 0.37, 1.7, 0.1),
}
"""For the tissue of each shipped set, as its start values have them: the signal at PE, at PC or
DPG, at DPG's other line, at Pi, of the diesters and of PCr, over γ-ATP."""
PATTERN_EDGES_PPM = (7.6, 6.5, 5.85, 5.11, 4.1, 1.2, -1.2, -4.0)
"""The borders of those six and of γ-ATP."""


@dataclass(frozen=True)
class Relaxation:
    """The 1H relaxation times of the brain at one field."""

    tesla: float
    mhz: tuple[float, float]
    """The spectrometer frequencies of scanners of this nominal field."""
    water_t1_s: Triple
    water_t2_s: Triple
    metabolite_t1_s: float
    metabolite_t2_s: float


BRAIN_1T5 = Relaxation(1.5, (60, 66), (1.304, 0.660, 2.39), (0.093, 0.073, 0.23), 1.153, 0.347)
"""Gasparovic 2006 and Ibrahim, as spant compiles them."""
BRAIN_3T = Relaxation(3, (120, 131), (1.331, 0.832, 3.817), (0.110, 0.0792, 0.503), 1.3, 0.2)
"""Water: Wansapura 1999, Lu 2005 and Piechnik 2009, as Osprey cites them. Metabolites: the
rounded means of Mlynárik 2001, as spant compiles them."""
BRAIN_7T = Relaxation(7, (285, 305), (2.132, 1.220, 4.425), (0.050, 0.055, 1.05), 1.583, 0.141)
"""Rooney 2007, Bartha 2002, Spijkerman 2018 and Li 2012, as spant compiles them."""


def relaxation_at(mhz: float) -> Relaxation:
    """That of the nearest field for which times are known."""
    return min((BRAIN_1T5, BRAIN_3T, BRAIN_7T), key=lambda own: abs(math.log(own.mhz[0] / mhz)))


_EACH = "grey matter, white matter and CSF"


_BY_FIELD = "in s; by default that of the brain at the scan's field"
_AT_3T = "in s; the default is that at 3 T, and other fields have their own"
_USUAL_T1_S, _USUAL_T2_S = Usual(BRAIN_3T.metabolite_t1_s), Usual(BRAIN_3T.metabolite_t2_s)


@dataclass(frozen=True)
class Tissue:
    """The voxel's make-up."""

    tissue_fractions: Triple
    water_content: Triple
    water_t1_s: Triple
    water_t2_s: Triple
    pure_water_mM: float
    metabolite_t1_s: float
    metabolite_t2_s: float


@dataclass(frozen=True)
class TissueOptions:
    """What the user says of the voxel's make-up."""

    tissue_fractions: Annotated[
        Triple, Option(f"the voxel's shares of {_EACH}, where no segmentation gives them")
    ] = UNSEGMENTED
    water_content: Annotated[Triple, Option(f"the share of water in {_EACH}")] = WATER_CONTENT
    water_t1_s: Annotated[Triple | None, Option(f"T1 of water in {_EACH}, {_BY_FIELD}")] = None
    water_t2_s: Annotated[Triple | None, Option(f"T2 of water in {_EACH}, {_BY_FIELD}")] = None
    pure_water_mM: Annotated[float, Option("the molarity of pure water, in mM")] = PURE_WATER_MM
    metabolite_t1_s: Annotated[
        float, Option(f"T1 of the metabolites that t1_s does not list, {_AT_3T}")
    ] = _USUAL_T1_S
    metabolite_t2_s: Annotated[
        float, Option(f"T2 of the metabolites that t2_s does not list, {_AT_3T}")
    ] = _USUAL_T2_S

    def at(self, mhz: float) -> Tissue:
        """With the brain's relaxation times wherever none are given."""
        usual, own = vars(relaxation_at(mhz)), vars(self)
        unstated = [key for key in own if own[key] is None or isinstance(own[key], Usual)]
        return Tissue(**own | {key: usual[key] for key in unstated})
