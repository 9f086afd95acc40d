# Shifts, couplings and 7 T widths: Ren et al., NMR Biomed 2015;28:1455, as tabulated in the brain
# sheet of pyAMARES. Start amplitudes are that sheet's concentrations; they only shape the pattern
# that the frequency search looks for. Bounds are ours. The patterns of NAD+, NADH and UDPG agree with
# the 7 T basis of MRspecLAB (EPFL). NAD's rows count both phosphates. UDPG's counts the one at
# -9.83 ppm, and its other, which lies under NAD, is UDPGa.
version: 2
description: Brain, with resolved mono- and diesters
nucleus: 31P
reference: PCr
peaks:
  PE:   {ppm: {start: 6.76, bounds: [6.55, 7.0]}, amplitude: 2.3, linewidth: &narrow {start: 0.2 ppm, bounds: [2 Hz, 0.9 ppm]}}
  PC:   {ppm: {start: 6.24, bounds: [6.05, 6.45]}, amplitude: 0.3, linewidth: &weak {start: 0.17 ppm, bounds: [4 Hz, 0.6 ppm]}}
  Pex:  {ppm: {start: 5.24, bounds: [5.15, 5.5]}, amplitude: 0.3, linewidth: *weak}
  Pi:   {ppm: {start: 4.82, bounds: [4.0, 5.1]}, amplitude: 0.9, linewidth: *narrow}
  GPE:  {ppm: {start: 3.50, bounds: [3.3, 3.7]}, amplitude: 0.8, linewidth: *narrow}
  GPC:  {ppm: {start: 2.95, bounds: [2.7, 3.2]}, amplitude: 1.3, linewidth: *narrow}
  PCr:  {ppm: {start: 0, bounds: [-0.5, 0.5]}, amplitude: 4.4, linewidth: {start: 0.15 ppm, bounds: [1 Hz, 2 ppm]}}
  gATP:
    ppm: {start: -2.53, bounds: [-3.0, -2.0]}
    amplitude: 3
    linewidth: &atp {start: 0.3 ppm, bounds: [2 Hz, 2.5 ppm]}
    multiplet: &doublet {weights: [1, 1], splitting: {fixed: 16 Hz}}
  aATP: {ppm: {start: -7.56, bounds: [-7.9, -7.1]}, amplitude: 3, linewidth: *atp, multiplet: *doublet}
  NADox:
    ppm: {start: -8.31, bounds: [-8.5, -8.1]}
    amplitude: 0.35
    linewidth: {start: 0.2 ppm, bounds: [0.08 ppm, 0.6 ppm]}
    multiplet: {ab: [0.32 ppm, 20 Hz]}
    part_of: NAD+
  NADH: {ppm: NADox + 0.18 ppm, amplitude: 0.08, linewidth: NADox}
  UDPG: {ppm: {start: -9.8, bounds: [-10.0, -9.55]}, amplitude: 0.1, linewidth: NADox, multiplet: &udp {weights: [1, 1], splitting: {fixed: 20.5 Hz}}}
  UDPGa: {ppm: NADox + 0.08 ppm, amplitude: UDPG, linewidth: NADox, multiplet: *udp}
  bATP:
    ppm: {start: -16.15, bounds: [-17.0, -15.5]}
    amplitude: 2.8
    linewidth: *atp
    multiplet: {weights: [1, 2, 1], splitting: {fixed: 15.5 Hz}}
sums:
  PME: [PE, PC]
  PDE: [GPE, GPC]
  NAD: [NAD+, NADH]
