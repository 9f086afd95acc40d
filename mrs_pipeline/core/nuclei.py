"""The table of nuclei.

Gyromagnetic ratios: Harris et al., Pure Appl Chem 2001;73:1795. The centres are the defaults of
NIfTI-MRS (Clarke et al., Magn Reson Med 2022;88:2358). Ranges and reaches are our own choice.
"""

import math
import re
from dataclasses import dataclass

from mrs_pipeline.core.errors import InputError
from mrs_pipeline.core.metabolites import ATP_NAMES

WATER_PPM = 4.65
"""Of tissue water at 37 °C, on the 1H scale."""
WATER_BAND_PPM = 0.5
"""Our choice: what lies this near to it is taken for water."""
# Those that spectroscopy in vivo uses most.
_COMMON = ("1H", "31P", "13C", "2H", "129Xe")
# A nominal 3 T magnet may have 2.89 T.
_NOMINAL_FIELD_TOLERANCE = 0.045
USUAL_TESLA = (1.495, 2.894, 3.0, 4.0, 4.7, 6.98, 9.39, 11.74, 14.09)
"""The fields of the common magnets, which keep within 1.2 % of them."""
_USUAL_FIELD_TOLERANCE = 0.012
_EVERYTHING = (-math.inf, math.inf)


@dataclass(frozen=True)
class Nucleus:
    """What depends on the nucleus."""

    mhz_per_tesla: float = math.nan
    """The gyromagnetic ratio over 2π, with its sign."""
    centre_ppm: float = 0.0
    search_ppm: float = 30.0
    """How far from their stated places a pattern of peaks is looked for."""
    drift_ppm: float = 1.0
    """How far one transient is taken to lie from the others at most."""
    spread_ppm: float = 2.0
    """The same for the spectra of a grid or a long series."""
    linewidth_hz: float = 15.0
    """Start value for a peak whose priors give none."""
    fitted_ppm: tuple[float, float] = _EVERYTHING
    """The default range of a basis fit."""
    shown_ppm: tuple[float, float] = _EVERYTHING
    """Where the usual metabolites lie."""
    has_water: bool = False
    """Whether water dwarfs the metabolites, so that it is suppressed and serves as a reference."""
    has_background: bool = False
    """Whether broad macromolecules and lipids lie under the metabolites."""
    hyperpolarised: bool = False
    """Whether it usually is, so that no two transients are alike."""
    extrapolated: bool = True
    """Whether amplitudes are taken back over an acquisition delay. Xenon's are reported at TE."""
    references: tuple[str, ...] = ()
    """What ratios are usually taken to, the first choice first."""
    main: tuple[tuple[str, ...], ...] = ()
    """What a good spectrum shows if it is looked for, each by its names."""
    priors: str | None = None
    """The shipped priors that serve if none are given."""
    origin: tuple[tuple[str, float], ...] = ()
    """The lines to which shifts are referenced, each with its shift, the first choice first."""


_NUCLEI = {
    "1H": Nucleus(
        42.577,
        centre_ppm=WATER_PPM,
        search_ppm=2.0,
        drift_ppm=0.3,
        spread_ppm=0.5,
        linewidth_hz=6.0,
        fitted_ppm=(0.2, 4.2),
        shown_ppm=(0.2, 4.2),
        has_water=True,
        has_background=True,
        references=("tCr", "Cr"),
        main=(("tNAA", "NAA"), ("tCr", "Cr"), ("tCho", "Cho")),
        priors="1h-long-echo",
        origin=(("NAA", 2.008), ("Cr", 3.027)),
    ),
    "2H": Nucleus(
        6.536,
        centre_ppm=4.8,
        search_ppm=2.0,
        shown_ppm=(-1.0, 8.0),
        priors="2h-glucose",
        origin=(("Water", 4.8),),
    ),
    "3He": Nucleus(-32.434),
    "7Li": Nucleus(16.548),
    "13C": Nucleus(10.708, hyperpolarised=True, priors="13c-pyruvate", origin=(("Pyr", 171.0),)),
    "15N": Nucleus(-4.317),
    "17O": Nucleus(-5.774),
    "19F": Nucleus(40.078),
    "23Na": Nucleus(11.270),
    "29Si": Nucleus(-8.465),
    "31P": Nucleus(
        17.251,
        search_ppm=10.0,
        shown_ppm=(-20.0, 10.0),
        references=("PCr",),
        main=(ATP_NAMES,),
        priors="31p-brain",
        origin=(("PCr", 0.0), ("aATP", -7.56)),
    ),
    "129Xe": Nucleus(
        -11.860,
        linewidth_hz=100.0,
        hyperpolarised=True,
        extrapolated=False,
        priors="129xe-lung",
        origin=(("Gas", 0.0),),
    ),
}


def nucleus_facts(name: str) -> Nucleus:
    """The entry of a nucleus, given by its canonical name."""
    return _NUCLEI.get(name, Nucleus())


def canonical_nucleus(text: str, where: str) -> str:
    """`129XE`, `xe129` and `Xe-129` all become `129Xe`."""
    match = re.fullmatch(r"(\d{1,3})-?([A-Za-z]{1,2})|([A-Za-z]{1,2})-?(\d{1,3})", text.strip())
    if not match:
        raise InputError(f'{where}: "{text}" is not a nucleus. Write it like 1H or 31P.')
    return f"{match[1] or match[4]}{(match[2] or match[3]).capitalize()}"


def nucleus_at(mhz: float, tesla: float, likely: str | None = None) -> str | None:
    """The nucleus that resonates at this frequency in about this field."""
    errors = {name: abs(mhz / abs(own.mhz_per_tesla * tesla) - 1) for name, own in _NUCLEI.items()}
    near = [name for name in errors if errors[name] < _NOMINAL_FIELD_TOLERANCE]
    # In a nominal field, 7Li lies as near as 31P does.
    usual = [name for name in near if name == likely] or [n for n in near if n in _COMMON]
    return min(usual or near, key=errors.__getitem__, default=None)


def usual_nucleus(mhz: float) -> str:
    """The likeliest nucleus at this frequency in a magnet of a usual field; 1H if there is none."""
    for name in (*_COMMON, "23Na", "19F"):
        tesla = mhz / abs(_NUCLEI[name].mhz_per_tesla)
        if any(abs(tesla / usual - 1) < _USUAL_FIELD_TOLERANCE for usual in USUAL_TESLA):
            return name
    return "1H"
