# The shifts of PDE (GPC) and ATP and the ATP coupling are those of Ren et al., NMR Biomed
# 2015;28:1455 (see 31p-brain), with room for muscle's different Mg2+. Pi starts at pH 7.05, the
# resting value of Rata et al., NMR Biomed 2014;27:158, and its bounds span pH 6.0 to 7.6. PME and
# NAD are too weak to place, and follow their neighbours.
version: 1
description: Skeletal muscle at rest and in exercise
nucleus: 31P
reference: PCr
peaks:
  PME:  {ppm: PCr + 6.7 ppm, amplitude: 1, linewidth: PCr + 0.5 ppm}
  Pi:   {ppm: {start: 4.85, bounds: [3.6, 5.4]}, amplitude: 5, linewidth: &narrow {start: 0.2 ppm, bounds: [2 Hz, 1.2 ppm]}}
  PDE:  {ppm: {start: 2.95, bounds: [2.6, 3.3]}, amplitude: 3, linewidth: *narrow}
  PCr:  {ppm: {start: 0, bounds: [-0.5, 0.5]}, amplitude: 33, linewidth: {start: 0.17 ppm, bounds: [0.5 Hz, 2 ppm]}}
  gATP:
    ppm: {start: -2.5, bounds: [-3.0, -2.0]}
    amplitude: 8
    linewidth: &atp {start: 0.28 ppm, bounds: [2 Hz, 2 ppm]}
    multiplet: &doublet {weights: [1, 1], splitting: {fixed: 16 Hz}}
  aATP: {ppm: {start: -7.55, bounds: [-8.0, -7.1]}, amplitude: 8, linewidth: *atp, multiplet: *doublet}
  NAD:  {ppm: aATP - 0.7 ppm, amplitude: 1, linewidth: PCr + 0.3 ppm}
  bATP:
    ppm: {start: -16.1, bounds: [-17.0, -15.5]}
    amplitude: 8
    linewidth: *atp
    multiplet: {weights: [1, 2, 1], splitting: {fixed: 16 Hz}}
