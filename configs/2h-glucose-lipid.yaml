# As 2h-glucose, with the natural deuterium of fat. Its main line lies under lactate, and only its
# width and its methyl line tell it apart: read both error bars.
version: 1
description: Deuterium metabolic imaging after [6,6-2H2]glucose, near fat
nucleus: 2H
reference: Water
variables:
  glc_width: &near {start: 1, bounds: [0.5, 1.8]}
  glx_width: *near
peaks:
  Water: {ppm: {start: 4.8, bounds: [4.4, 5.2]}, amplitude: 10, linewidth: {start: 12, bounds: [1, 80]}}
  Glc:   {ppm: {start: 3.85, bounds: [3.5, 4.15]}, amplitude: 3, linewidth: glc_width * Water}
  Glx:   {ppm: {start: 2.4, bounds: [2.05, 2.75]}, amplitude: 2, linewidth: glx_width * Water}
  Lac:   {ppm: Water - 3.45 ppm, amplitude: 0.7, linewidth: Water}
  Lip:   {ppm: Water - 3.5 ppm, amplitude: 1, linewidth: Water + 15 Hz}
  Lip09: {ppm: Water - 3.9 ppm, amplitude: 0.15 * Lip, linewidth: Lip, part_of: Lip}
