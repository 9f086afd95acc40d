# The peaks and ATP's couplings are those of the OXSA toolbox's 3 T cardiac prior knowledge (Oxford),
# which also gives both lines of 2,3-DPG one width. Equal amplitudes for its two nuclei, the shifts
# and the bounds are ours. Myocardial Pi lies under the upfield DPG line, and NAD beside α-ATP.
version: 1
description: Myocardium, with 2,3-DPG from blood
nucleus: 31P
reference: PCr
peaks:
  DPG:  {ppm: {start: 6.35, bounds: [5.85, 7.0]}, amplitude: 3, linewidth: &broad {start: 0.45 ppm, bounds: [5 Hz, 2 ppm]}}
  DPG2: {ppm: {start: 5.3, bounds: [4.7, 5.8]}, amplitude: DPG, linewidth: DPG, part_of: DPG}
  PDE:  {ppm: {start: 2.8, bounds: [2.0, 3.5]}, amplitude: 3, linewidth: *broad}
  PCr:  {ppm: {start: 0, bounds: [-0.6, 0.6]}, amplitude: 10, linewidth: {start: 0.25 ppm, bounds: [1 Hz, 2 ppm]}}
  gATP:
    ppm: {start: -2.5, bounds: [-3.1, -1.9]}
    amplitude: 5.5
    linewidth: &atp {start: 0.35 ppm, bounds: [2 Hz, 1 ppm]}
    multiplet: {weights: [1, 1], splitting: {fixed: 15 Hz}}
  aATP:
    ppm: {start: -7.6, bounds: [-8.2, -7.0]}
    amplitude: 5.5
    linewidth: *atp
    multiplet: {weights: [1, 1], splitting: {fixed: 16 Hz}}
  bATP:
    ppm: {start: -16.2, bounds: [-17.1, -15.4]}
    amplitude: 5.5
    linewidth: *atp
    multiplet: {weights: [1, 2, 1], splitting: {fixed: 15 Hz}}
