# Shifts from pyruvate as measured at the University of California (H. Shang, spectrum_C13):
# lactate +12.38, hydrate +8.31, alanine +5.72, bicarbonate -9.70 ppm; pyruvate is set to 171.
# Urea and CO2 are at their usual shifts. Both are often absent, so they follow pyruvate.
# The lines are Voigt lines, since a misfit of pyruvate's wing would pass into its weak products.
version: 1
description: Hyperpolarised [1-13C]pyruvate and its products
nucleus: 13C
reference: Pyr
lineshape: voigt
gaussian_width: {start: 0.15 ppm, bounds: [0, 2 ppm]}
peaks:
  Lac:  {ppm: {start: 183.3, bounds: [182.3, 184.3]}, amplitude: 3, linewidth: &usual {start: 0.35 ppm, bounds: [0, 2.5 ppm]}}
  PyrH: {ppm: {start: 179.35, bounds: [178.4, 180.3]}, amplitude: 0.8, linewidth: *usual}
  Ala:  {ppm: {start: 176.7, bounds: [175.7, 177.7]}, amplitude: 1, linewidth: *usual}
  Pyr:  {ppm: {start: 171.0, bounds: [170.0, 172.0]}, amplitude: 10, linewidth: *usual}
  Urea: {ppm: Pyr - 7.6 ppm, amplitude: 0.3, linewidth: Pyr}
  Bic:  {ppm: {start: 161.2, bounds: [160.2, 162.2]}, amplitude: 0.5, linewidth: *usual}
  CO2:  {ppm: Pyr - 45.9 ppm, amplitude: 0.05, linewidth: Pyr}
