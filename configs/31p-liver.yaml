# The peaks of the 7 T liver prior knowledge of the OXSA toolbox (Oxford), at the shifts of Ren et
# al., NMR Biomed 2015;28:1455 where they occur there too. Pi starts at pH 7.30 (Rata et al., NMR
# Biomed 2014;27:158). Liver has no PCr: what is seen comes from muscle, so ratios are to gATP.
# OXSA's liver couplings (19, 16 and 11 Hz for α, γ and β) cannot all hold, since β is coupled to the
# other two; 16 Hz is used. UDPG is a doublet, as in 31p-brain.
version: 1
description: Liver; ratios are to gATP
nucleus: 31P
reference: gATP
peaks:
  PE:   {ppm: {start: 6.78, bounds: [6.5, 7.2]}, amplitude: 1, linewidth: &usual {start: 0.35 ppm, bounds: [4 Hz, 1.2 ppm]}}
  PC:   {ppm: {start: 6.24, bounds: [5.9, 6.5]}, amplitude: 1, linewidth: *usual}
  Pi:   {ppm: {start: 5.11, bounds: [4.5, 5.6]}, amplitude: 2, linewidth: *usual}
  GPE:  {ppm: {start: 3.5, bounds: [3.25, 3.85]}, amplitude: 1.6, linewidth: *usual}
  GPC:  {ppm: {start: 2.95, bounds: [2.6, 3.25]}, amplitude: 2.4, linewidth: *usual}
  PEP:  {ppm: {start: 2.1, bounds: [1.7, 2.4]}, amplitude: 1, linewidth: *usual}
  PCr:  {ppm: {start: 0, bounds: [-0.6, 0.6]}, amplitude: 0.3, linewidth: *usual}
  gATP:
    ppm: {start: -2.45, bounds: [-3.0, -1.9]}
    amplitude: 2.7
    linewidth: &atp {start: 0.45 ppm, bounds: [2 Hz, 2.5 ppm]}
    multiplet: &doublet {weights: [1, 1], splitting: {fixed: 16 Hz}}
  aATP: {ppm: {start: -7.55, bounds: [-7.95, -7.1]}, amplitude: 2.7, linewidth: *atp, multiplet: *doublet}
  NAD:  {ppm: {start: -8.25, bounds: [-8.6, -8.05]}, amplitude: 1, linewidth: *usual}
  UDPG: {ppm: {start: -9.65, bounds: [-10.0, -9.3]}, amplitude: 0.5, linewidth: *usual, multiplet: {weights: [1, 1], splitting: {fixed: 20.5 Hz}}}
  bATP:
    ppm: {start: -16.1, bounds: [-17.0, -15.4]}
    amplitude: 2.7
    linewidth: *atp
    multiplet: {weights: [1, 2, 1], splitting: {fixed: 16 Hz}}
sums:
  PME: [PE, PC]
  PDE: [GPE, GPC]
