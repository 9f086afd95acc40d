version: 1
description: Process raw 1H data, fit a basis set over a spline baseline, and scale to water
stages:
  load: {use: load, inputs: {in_file: input.in_file, water_ref: input.water_ref}, options: {conjugate: false}}
  coils: {use: combine-coils, inputs: {in_file: load.out_file, water_ref: load.water_ref}}
  align: {use: align, inputs: {in_file: coils.out_file}, options: {keep_sign: false}}
  reject: {use: reject-outliers, inputs: {in_file: align.out_file}, options: {threshold_sds: 5.0}}
  average: {use: average, inputs: {in_file: reject.out_file}}
  eddy: {use: correct-eddy-currents, inputs: {in_file: average.out_file, water_ref: coils.water_ref}, options: {enabled: true}}
  water: {use: remove-water, inputs: {in_file: eddy.out_file}, options: {components: 25, bands_ppm: [[4.4, 5.15]]}}
  fit: {use: fit-basis, inputs: {basis: input.basis, in_file: water.out_file}, options: {amplitude_priors: true, baseline: true, baseline_order: 2, first_order_phase: true, lineshape: free, linewidth_sd_hz: 0.5, lipids: true, macromolecules: true, max_iterations: 100, max_linewidth_hz: 10.0, max_shift_ppm: 0.04, phases: shared, shift_sd_ppm: 0.004, t2_prior: true}}
  quantify: {use: quantify, inputs: {fit_file: fit.fit_file, water_ref: coils.water_ref}, options: {metabolite_t1_s: 1.3, metabolite_t2_s: 0.2, pure_water_mM: 55510.0}}
  maps: {use: maps, inputs: {fit_file: quantify.fit_file}}
  quality: {use: quality, inputs: {fit_file: quantify.fit_file}}
