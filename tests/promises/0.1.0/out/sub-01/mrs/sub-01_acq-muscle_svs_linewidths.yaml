# Learned from free fits, in which PCr is 8.27 Hz wide.
# Only differences are known: `broadening` is 0 at that width, not at a perfect shim.
#   PCr: reference
#   PDE: +6.16 ± 1.00 Hz
#   gATP: +5.89 ± 0.50 Hz
#   aATP: +5.08 ± 0.45 Hz
#   bATP: +11.49 ± 1.08 Hz
#   Pi: +3.06 ± 0.23 Hz, moves
version: 1
description: 'Linewidths, shifts and phases held relative to PCr'
nucleus: 31P
phase: shared
reference: PCr
search_ppm: 0.244
variables:
  broadening: {start: 0 Hz, bounds: [-8.268 Hz, 61.341 Hz]}
  Pi_shift: {start: 4.85 ppm, bounds: [4.34563 ppm, 5.01569 ppm]}
peaks:
  Pi: {amplitude: 5.0, ppm: PCr + Pi_shift, linewidth: PCr + 3.057 Hz}
  PDE: {amplitude: 3.0, ppm: PCr + 2.94469 ppm, linewidth: PCr + 6.156 Hz}
  PCr: {amplitude: 33.0, ppm: 0.0, linewidth: 8.268 Hz + broadening}
  gATP: {amplitude: 8.0, ppm: PCr - 2.50359 ppm, linewidth: PCr + 5.89 Hz, multiplet: {weights: [1.0, 1.0], splitting: {fixed: 16 Hz}}}
  aATP: {amplitude: 8.0, ppm: PCr - 7.54028 ppm, linewidth: PCr + 5.084 Hz, multiplet: {weights: [1.0, 1.0], splitting: {fixed: 16 Hz}}}
  bATP: {amplitude: 8.0, ppm: PCr - 16.12116 ppm, linewidth: PCr + 11.495 Hz, multiplet: {weights: [1.0, 2.0, 1.0], splitting: {fixed: 16 Hz}}}
