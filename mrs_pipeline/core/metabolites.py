"""The table of metabolites.

Shifts and protons: Govindaraju et al., NMR Biomed 2000;13:129; for 31P, rounded from Ren et al.,
NMR Biomed 2015;28:1455. Levels in healthy adult brain: the
middles of the ranges there and in de Graaf, In Vivo NMR Spectroscopy. T2: the rounded means of grey
and white matter in Mlynárik et al., NMR Biomed 2001;14:325. The spellings are those of the basis
sets and priors of LCModel, jMRUI, Osprey, FSL-MRS and pyAMARES.
"""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Metabolite:
    """What is known of a metabolite, as one nucleus sees it."""

    name: str
    spellings: tuple[str, ...] = ()
    """Its other names. Letter case never matters."""
    protons: int | None = None
    """Behind the peak that goes by its name."""
    singlet_ppm: float | None = None
    """Of its tallest line or narrow multiplet, if that stands out in a brain spectrum."""
    brain_mM: float | None = None
    t2_s: float | None = None
    """Of that line in the brain at 3 T, where it clearly differs from the usual 0.2 s."""
    titrates: bool = False
    """Whether its shift follows the pH."""

    @property
    def key(self) -> str:
        """What `spelling_key` makes of each of its names."""
        return self.name.casefold()

    @property
    def names(self) -> tuple[str, ...]:
        """All its names, the usual one first."""
        return self.name, *self.spellings


@dataclass(frozen=True)
class Total:
    """A sum of 1H metabolites that overlap too much to be told apart reliably."""

    name: str
    parts: tuple[str, ...]
    brain_mM: float
    most_mM: float
    """Our choice: well above any tissue, with Canavan disease, muscle and tumours in mind."""


PROTON = (
    # The singlets stand in the order in which they are free of neighbouring lines.
    Metabolite("Cr", ("Cre", "Crn"), protons=3, singlet_ppm=3.027, t2_s=0.154),
    Metabolite("NAA", protons=3, singlet_ppm=2.008, t2_s=0.27),
    Metabolite("PCr", protons=3, singlet_ppm=3.029, t2_s=0.154),
    Metabolite("PCho", ("PCh", "PC"), protons=9, singlet_ppm=3.208),
    Metabolite("GPC", protons=9, singlet_ppm=3.212),
    Metabolite("Cho", protons=9, singlet_ppm=3.185),
    Metabolite("NAAG", protons=3, t2_s=0.27),
    Metabolite("Cr39", protons=2),
    Metabolite("Lac", protons=3),
    Metabolite("Cit", protons=4),
    Metabolite("Ins", ("mI", "Myo", "mIns"), brain_mM=6.0),
    Metabolite("Ala", brain_mM=0.5),
    Metabolite("Asc", brain_mM=1.0),
    Metabolite("Asp", brain_mM=1.8),
    Metabolite("GABA", brain_mM=1.4),
    Metabolite("Glc", brain_mM=1.2),
    Metabolite("Gln", brain_mM=3.0),
    Metabolite("Gly", brain_mM=0.8),
    Metabolite("GSH", brain_mM=1.8),
    Metabolite("PE", brain_mM=1.4),
    Metabolite("sIns", ("Scyllo", "sI"), brain_mM=0.35),
    Metabolite("Tau", brain_mM=1.5),
    Metabolite("Thr", brain_mM=0.3),
    Metabolite("Ser", brain_mM=0.4),
)
BY_KEY = {metabolite.key: metabolite for metabolite in PROTON}
SINGLETS = {key: metabolite for key, metabolite in BY_KEY.items() if metabolite.singlet_ppm}
TOTALS = (
    Total("tNAA", ("naa", "naag"), 13.0, 40.0),
    Total("tCr", ("cr", "pcr"), 9.0, 60.0),
    Total("tCho", ("gpc", "pcho", "cho"), 1.8, 30.0),
    Total("Glx", ("glu", "gln"), 12.0, 70.0),
)

PHOSPHORUS = PCR, PI, PI_OUTSIDE, GAMMA_ATP, BETA_ATP = (
    Metabolite("PCr", singlet_ppm=0.0),
    Metabolite("Pi", ("Pin",), singlet_ppm=4.85, titrates=True),
    Metabolite("Pex", titrates=True),
    Metabolite("gATP", ("ATP", "g-ATP", "ATPg", "gamma-ATP"), singlet_ppm=-2.5),
    Metabolite("bATP", ("b-ATP", "ATPb", "beta-ATP"), singlet_ppm=-16.1),
)
ALPHA_ATP = Metabolite("aATP", ("a-ATP", "ATPa", "alpha-ATP"))
DPG = Metabolite("DPG", ("2,3-DPG", "23DPG"))
ATP_NAMES = (*GAMMA_ATP.names, *BETA_ATP.names)
"""The lines that stand for ATP, the first choice first. α-ATP overlaps NAD."""


def is_lipid(name: str) -> bool:
    """Whether a basis signal's name is that of a lipid."""
    return bool(re.match(r"lip", name, re.IGNORECASE))


def is_macromolecule(name: str) -> bool:
    """Whether a basis signal's name is that of macromolecules."""
    return bool(re.match(r"mm|mac", name, re.IGNORECASE))
