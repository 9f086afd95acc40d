version: 1
description: Learn linewidths from the sum of all dynamics or voxels, and fit each under them
stages:
  load: {use: load, inputs: {in_file: input.in_file}, options: {conjugate: false}}
  coils: {use: combine-coils, inputs: {in_file: load.out_file, water_ref: load.water_ref}}
  align: {use: align, inputs: {in_file: coils.out_file}, options: {keep_sign: true}}
  bin: {use: bin-series, inputs: {in_file: align.out_file}, options: {size: 1}}
  water: {use: remove-water, inputs: {in_file: bin.out_file, priors: input.priors}, options: {components: 25}}
  mask: {use: mask-voxels, inputs: {in_file: water.out_file}, options: {min_snr: 5.0}}
  sum: {use: sum-spectra, inputs: {in_file: water.out_file, mask: mask.mask}}
  widths: {use: estimate-linewidths, inputs: {in_file: sum.out_file, parts: sum.parts, priors: input.priors}, options: {route: sum}}
  fit: {use: amares, inputs: {in_file: water.out_file, mask: mask.mask, priors: widths.priors}, options: {baseline: auto, baseline_order: 2, max_iterations: 200, skip_points: auto, start: priors, weighted_points: 0}}
  quantify: {use: quantify, inputs: {fit_file: fit.fit_file, water_ref: coils.water_ref}, options: {metabolite_t1_s: 1.3, metabolite_t2_s: 0.2, pure_water_mM: 55510.0}}
  kinetics: {use: kinetics, inputs: {fit_file: quantify.fit_file}, options: {metabolite: PCr}}
  maps: {use: maps, inputs: {fit_file: quantify.fit_file}}
  quality: {use: quality, inputs: {fit_file: quantify.fit_file}}
