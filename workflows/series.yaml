version: 1
description: Learn linewidths from the sum of all dynamics or voxels, and fit each under them
stages:
  coils:    {use: combine-coils}
  select:   {use: select-spectra}
  align:    {use: align, keep_sign: true}
  bin:      {use: bin-series}
  water:    {use: remove-water}
  mask:     {use: mask-voxels}
  sum:      {use: sum-spectra}
  widths:   {use: estimate-linewidths}
  fit:      {use: amares, baseline: auto, tie: true, inputs: {in_file: water, priors: widths}}
  quantify: {use: quantify}
  kinetics: {use: kinetics}
  maps:     {use: maps}
  quality:  {use: quality}
  report:   {use: report, inputs: {priors: input}}
