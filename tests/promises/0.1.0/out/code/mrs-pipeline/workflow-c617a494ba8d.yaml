version: 1
description: Combine, align and average, remove water, reference, phase, and fit peaks
stages:
  load: {use: load, inputs: {in_file: input.in_file}, options: {conjugate: false}}
  coils: {use: combine-coils, inputs: {in_file: load.out_file, water_ref: load.water_ref}}
  align: {use: align, inputs: {in_file: coils.out_file}, options: {keep_sign: false}}
  reject: {use: reject-outliers, inputs: {in_file: align.out_file}, options: {threshold_sds: 5.0}}
  average: {use: average, inputs: {in_file: reject.out_file}}
  water: {use: remove-water, inputs: {in_file: average.out_file, priors: input.priors}, options: {components: 25}}
  reference: {use: reference, inputs: {in_file: water.out_file, priors: input.priors}}
  phase: {use: phase, inputs: {in_file: reference.out_file, priors: input.priors}, options: {first_order: auto}}
  fit: {use: amares, inputs: {in_file: phase.out_file, priors: input.priors}, options: {baseline: auto, baseline_order: 2, max_iterations: 200, skip_points: auto, start: priors, weighted_points: 0}}
  quantify: {use: quantify, inputs: {fit_file: fit.fit_file, water_ref: coils.water_ref}, options: {metabolite_t1_s: 1.3, metabolite_t2_s: 0.2, pure_water_mM: 55510.0}}
  maps: {use: maps, inputs: {fit_file: quantify.fit_file}}
  quality: {use: quality, inputs: {fit_file: quantify.fit_file}}
