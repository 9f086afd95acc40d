"""Typical spectra of tissues, as lines."""

from dataclasses import replace

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.simulate.signals import TrueLine, multiplet

_ATP_COUPLING_HZ = 16.0


def _atp(
    amplitude: Reals | float, widths_hz: tuple[float, float, float], mhz: float
) -> list[TrueLine]:
    splitting = _ATP_COUPLING_HZ / mhz
    return [
        *multiplet(TrueLine("gATP", amplitude, -2.5, widths_hz[0]), (1, 1), splitting),
        *multiplet(TrueLine("aATP", amplitude, -7.54, widths_hz[1]), (1, 1), splitting),
        *multiplet(TrueLine("bATP", amplitude, -16.12, widths_hz[2]), (1, 2, 1), splitting),
    ]


def _nad(mhz: float) -> list[TrueLine]:
    """The strongly coupled pair of NAD⁺."""
    j_hz = 20.0
    d_hz = (j_hz**2 + (0.32 * mhz) ** 2) ** 0.5
    return [
        TrueLine("NAD", 0.45 * (1 - j / d_hz) / 4, -8.3 + side * (d_hz + j) / 2 / mhz, 22.0)
        for side in (-1, 1)
        for j in (-j_hz, j_hz)
    ]


def brain_31p(mhz: float) -> list[TrueLine]:
    """Brain, with amplitudes in mM and the linewidths of 7 T."""
    return [
        TrueLine("PE", 2.3, 6.76, 22.0),
        TrueLine("PC", 0.35, 6.24, 20.0),
        TrueLine("Pi", 0.9, 4.82, 21.0),
        TrueLine("GPE", 0.8, 3.5, 19.0),
        TrueLine("GPC", 1.3, 2.95, 20.0),
        TrueLine("PCr", 4.4, 0.0, 15.0),
        *_nad(mhz),
        *_atp(3.0, (38.0, 32.0, 56.0), mhz),
    ]


def muscle_31p(
    mhz: float, pcr: Reals | float = 33.0, pi: Reals | float = 4.5, pi_ppm: Reals | float = 4.88
) -> list[TrueLine]:
    """Skeletal muscle, with amplitudes in mM and the linewidths of a perfect shim at 3 T."""
    return [
        TrueLine("Pi", pi, pi_ppm, 5.0),
        TrueLine("PDE", 3.0, 2.95, 9.0),
        TrueLine("PCr", pcr, 0.0, 2.0),
        *_atp(8.2, (8.0, 7.0, 13.0), mhz),
    ]


def disturbed(
    lines: list[TrueLine],
    shift_ppm: Reals | float = 0.0,
    broadening_hz: Reals | float = 0.0,
    phase_deg: Reals | float = 0.0,
) -> list[TrueLine]:
    """`lines` off resonance, under a worse shim and at another phase."""
    return [
        replace(
            line,
            ppm=line.ppm + shift_ppm,
            linewidth_hz=line.linewidth_hz + broadening_hz,
            phase_deg=line.phase_deg + phase_deg,
        )
        for line in lines
    ]
