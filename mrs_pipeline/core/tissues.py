"""The table of tissues."""

from dataclasses import dataclass
from typing import Annotated

from mrs_pipeline.core.stages import Option

Triple = tuple[float, float, float]
"""For grey matter, white matter and cerebrospinal fluid."""

PURE_WATER_MM = 55510.0
"""1,000 g over the molar mass of 18.015 g."""
WATER_CONTENT: Triple = (0.78, 0.65, 0.97)
"""Ernst, Kreis and Ross, J Magn Reson B 1993;102:1."""
UNSEGMENTED: Triple = (0.5, 0.5, 0.0)
"""The fractions that are assumed where none are known."""
PH_CONSTANTS = (6.75, 3.27, 5.63)
"""The pK of Pi, and the shifts of its acid and its base from PCr in ppm, as is usual for muscle."""


@dataclass(frozen=True)
class Relaxation:
    """The 1H relaxation times of the brain at one field."""

    mhz: tuple[float, float]
    """The spectrometer frequencies of scanners of this nominal field."""
    water_t1_s: Triple
    water_t2_s: Triple
    metabolite_t1_s: float
    metabolite_t2_s: float


BRAIN_3T = Relaxation((120, 131), (1.331, 0.832, 3.817), (0.110, 0.0792, 0.503), 1.3, 0.2)
"""Water: Wansapura 1999, Lu 2005 and Piechnik 2009, as Osprey cites them. Metabolites: the
rounded means of Mlynárik 2001, as spant compiles them."""


_EACH = "grey matter, white matter and CSF"


@dataclass(frozen=True)
class Tissue:
    """The voxel's make-up; by default, that of the brain at 3 T."""

    tissue_fractions: Annotated[Triple, Option(f"the voxel's shares of {_EACH}")] = UNSEGMENTED
    water_content: Annotated[Triple, Option(f"the share of water in {_EACH}")] = WATER_CONTENT
    water_t1_s: Annotated[Triple, Option(f"T1 of water in {_EACH}, in s")] = BRAIN_3T.water_t1_s
    water_t2_s: Annotated[Triple, Option(f"T2 of water in {_EACH}, in s")] = BRAIN_3T.water_t2_s
    pure_water_mM: Annotated[float, Option("the molarity of pure water, in mM")] = PURE_WATER_MM
    metabolite_t1_s: Annotated[
        float, Option("T1 in s of the metabolites that t1_s does not list, for water scaling")
    ] = BRAIN_3T.metabolite_t1_s
    metabolite_t2_s: Annotated[
        float, Option("T2 in s of the metabolites that t2_s does not list, for water scaling")
    ] = BRAIN_3T.metabolite_t2_s
