"""The table of spin systems.

Shifts from DSS and couplings: Govindaraju, Young and Maudsley, NMR Biomed 2000;13:129, with its
corrigendum, 2015;28:923. NAAG: Krawczyk 2003. GABA: Near 2013. Asc: Terpstra 2006. 2HG: Bal 2002.
bHB: de Graaf, In Vivo NMR Spectroscopy. EtOH: Gottlieb 1997. They are taken as spant, FID-A and
Vespa agree on them, not from the papers. Cit, which varies with pH and cations, is FID-A's alone,
with both CH2 groups counted; Cystat is MRSCloud's alone. Uncoupled NH protons are left out.
"""

from dataclasses import dataclass

Couplings = tuple[tuple[int, int, float], ...]
SPIN_STATES = {"14N": (-1.0, 0.0, 1.0), "31P": (-0.5, 0.5), "13C": (-0.5, 0.5), "19F": (-0.5, 0.5)}
"""Of the other nuclei that a proton may be coupled to."""


@dataclass(frozen=True)
class Part:
    """Protons that are coupled to none outside."""

    shifts_ppm: tuple[float, ...]
    j_hz: Couplings = ()
    """Two protons, counted from 0, and their coupling."""
    weight: float = 1.0
    """How many such parts a molecule has."""
    heteronuclei: tuple[tuple[str, tuple[float, ...]], ...] = ()
    """A nucleus on which no pulse acts, and its coupling to each proton in Hz."""
    amide: tuple[int, ...] = ()
    """Protons that count for their couplings alone, because their own signal exchanges away."""


Molecule = tuple[Part, ...]


def _j(text: str) -> Couplings:
    """`01:7.3` couples protons 0 and 1 by 7.3 Hz."""
    return tuple((int(pair[0]), int(pair[1]), float(pair[3:])) for pair in text.split())


MOLECULES: dict[str, Molecule] = {
    "NAA": (
        Part((2.008,), weight=3),
        Part(
            (4.3817, 2.6727, 2.4863, 7.8205), _j("01:3.861 02:9.821 12:-15.592 03:6.4"), amide=(3,)
        ),
    ),
    "NAAG": (
        Part((2.042,), weight=3),
        Part((4.607, 2.721, 2.519, 8.26), _j("01:4.412 02:9.515 12:-15.91 03:7.32"), amide=(3,)),
        Part(
            (4.128, 2.049, 1.881, 2.18, 2.19, 7.95),
            _j("01:4.61 02:8.42 05:7.46 12:-14.28 13:10.56 14:6.09 23:4.9 24:11.11 34:-15.28"),
            amide=(5,),
        ),
    ),
    "Cr": (Part((3.027,), weight=3), Part((3.913,), weight=2)),
    "PCr": (Part((3.029,), weight=3), Part((3.93,), weight=2)),
    "GPC": (
        Part((3.212,), weight=9),
        Part(
            (4.312, 4.312, 3.659, 3.659),
            _j("01:-9.32 23:-9.32 02:3.1 03:5.9 12:5.9 13:3.1"),
            heteronuclei=(("14N", (2.67, 2.67, 0, 0)), ("31P", (6.03, 6.03, 0, 0))),
        ),
        Part(
            (3.605, 3.672, 3.903, 3.871, 3.946),
            _j("01:-14.78 02:5.77 12:4.53 23:5.77 24:4.53 34:-14.78"),
            heteronuclei=(("31P", (0, 0, 0, 6.03, 6.03)),),
        ),
    ),
    "PCho": (
        Part((3.208,), weight=9),
        Part(
            (4.2805, 4.2805, 3.641, 3.641),
            _j("01:-14.89 23:-14.19 02:2.284 03:7.231 12:7.326 13:2.235"),
            heteronuclei=(("14N", (2.68, 2.772, 0, 0)), ("31P", (6.298, 6.249, 0, 0))),
        ),
    ),
    "Cho": (
        Part((3.185,), weight=9, heteronuclei=(("14N", (0.57,)),)),
        Part(
            (4.054, 4.054, 3.501, 3.501),
            _j("01:-14.1 23:-14.07 02:3.14 03:6.979 12:7.011 13:3.168"),
            heteronuclei=(("14N", (2.572, 2.681, 0, 0)),),
        ),
    ),
    "Glu": (
        Part(
            (3.7433, 2.0375, 2.12, 2.3378, 2.352),
            _j("01:7.331 02:4.651 12:-14.849 13:6.413 14:8.406 23:8.478 24:6.875 34:-15.915"),
        ),
    ),
    "Gln": (
        Part(
            (3.753, 2.129, 2.109, 2.432, 2.454),
            _j("01:5.847 02:6.5 12:-14.504 13:9.165 14:6.347 23:6.324 24:9.209 34:-15.371"),
        ),
    ),
    "GSH": (
        Part((3.769,), weight=2),
        Part((4.5608, 2.9264, 2.9747), _j("01:7.09 02:4.71 12:-14.06")),
        Part(
            (3.769, 2.159, 2.146, 2.51, 2.56),
            _j("01:6.34 02:6.36 12:-15.48 13:6.7 14:7.6 23:7.6 24:6.7 34:-15.92"),
        ),
    ),
    "GABA": (
        Part(
            (2.284, 2.284, 1.888, 1.888, 3.013, 3.013),
            _j(
                "01:-15.938 02:7.678 03:6.98 12:6.98 13:7.678 23:-15 24:8.51 25:6.503 34:6.503 "
                "35:8.51 45:-14.062"
            ),
        ),
    ),
    "Ins": (
        Part(
            (3.5217, 4.0538, 3.5217, 3.6144, 3.269, 3.6144),
            _j("01:2.889 05:9.998 12:3.006 23:9.997 34:9.485 45:9.482"),
        ),
    ),
    "sIns": (Part((3.34,), weight=6),),
    "Lac": (Part((4.0974, 1.3142, 1.3142, 1.3142), _j("01:6.933 02:6.933 03:6.933")),),
    "Ala": (Part((3.7746, 1.4667, 1.4667, 1.4667), _j("01:7.234 02:7.234 03:7.234")),),
    "Asp": (Part((3.8914, 2.8011, 2.6533), _j("01:3.647 02:9.107 12:-17.426")),),
    "Asc": (Part((4.4965, 4.0072, 3.7469, 3.7194), _j("01:2.055 12:5.78 13:7.373 23:-11.585")),),
    "Tau": (
        Part(
            (3.4206, 3.4206, 3.2459, 3.2459),
            _j("01:-12.438 23:-12.93 02:6.742 03:6.464 12:6.403 13:6.792"),
        ),
    ),
    "Glc": (
        Part(
            (5.216, 3.519, 3.698, 3.395, 3.822, 3.826, 3.749),
            _j("01:3.8 12:9.6 23:9.4 34:9.9 45:1.5 46:6 56:-12.1"),
            weight=0.36,
        ),
        Part(
            (4.63, 3.23, 3.473, 3.387, 3.45, 3.882, 3.707),
            _j("01:8 12:9.1 23:9.4 34:8.9 45:1.6 46:5.4 56:-12.3"),
            weight=0.64,
        ),
    ),
    "Gly": (Part((3.548,), weight=2),),
    "PE": (
        Part(
            (3.9765, 3.9765, 3.216, 3.216),
            _j("01:-14.56 23:-14.71 02:3.182 03:6.716 12:7.204 13:2.98"),
            heteronuclei=(("14N", (0.464, 0.588, 0, 0)), ("31P", (7.288, 7.088, 0, 0))),
        ),
    ),
    "Ser": (Part((3.8347, 3.9379, 3.9764), _j("01:5.979 02:3.561 12:-12.254")),),
    "Thr": (
        Part((3.5785, 4.2464, 1.3158, 1.3158, 1.3158), _j("01:4.917 12:6.35 13:6.35 14:6.35")),
    ),
    "2HG": (
        Part(
            (4.022, 1.825, 1.977, 2.221, 2.272),
            _j("01:7.6 02:4.1 12:-14 13:5.3 14:10.4 23:10.6 24:6 34:-15"),
        ),
    ),
    "bHB": (
        Part(
            (2.388, 2.294, 4.133, 1.186, 1.186, 1.186),
            _j("01:-14.5 02:7.3 12:6.3 23:6.3 24:6.3 25:6.3"),
        ),
    ),
    "Ace": (Part((1.904,), weight=3),),
    "Cit": (Part((2.54, 2.65), _j("01:-15.1"), weight=2),),
    "EtOH": (
        Part((3.645, 3.645, 1.175, 1.175, 1.175), _j("02:7.1 03:7.1 04:7.1 12:7.1 13:7.1 14:7.1")),
    ),
    "Suc": (Part((2.392,), weight=4),),
    "Cystat": (
        Part(
            (3.85146, 2.13537, 2.19154, 2.7042, 2.72989),
            _j("01:6.97 02:5.48 12:-14.78 13:8.49 14:6.92 23:6.3 24:8.45 34:-13.45"),
        ),
        Part((3.9414, 3.07403, 3.13948), _j("01:7.25 02:4.32 12:-14.75")),
    ),
}
BRAIN = (
    *("NAA", "NAAG", "Cr", "PCr", "GPC", "PCho", "Glu", "Gln", "Ins", "Gly", "sIns", "GABA", "GSH"),
    *("Asp", "Asc", "Tau", "PE", "Glc", "Lac", "Ala", "Thr"),
)
"""Those that a basis has unless others are asked for."""
