# Shifts from water as in the 2H sheet of pyAMARES (doi:10.3390/diagnostics14232668), on the scale
# of NIfTI-MRS, which puts 2H water at 4.8 ppm. The others' widths stay near that of water,
# so that a weak line cannot spread and take its neighbour's signal.
version: 1
description: Deuterium metabolic imaging after [6,6-2H2]glucose
nucleus: 2H
reference: Water
variables:
  glc_width: &near {start: 1, bounds: [0.5, 1.8]}
  glx_width: *near
  lac_width: *near
peaks:
  Water: {ppm: {start: 4.8, bounds: [4.4, 5.2]}, amplitude: 10, linewidth: {start: 12, bounds: [1, 80]}}
  Glc:   {ppm: {start: 3.85, bounds: [3.5, 4.15]}, amplitude: 3, linewidth: glc_width * Water}
  Glx:   {ppm: {start: 2.4, bounds: [2.05, 2.75]}, amplitude: 2, linewidth: glx_width * Water}
  Lac:   {ppm: {start: 1.35, bounds: [1.0, 1.7]}, amplitude: 0.7, linewidth: lac_width * Water}
