version: 1
description: Process raw 1H data, fit a basis set over a spline baseline, and scale to water
stages:
  coils:    {use: combine-coils}
  align:    {use: align}
  reject:   {use: reject-outliers}
  average:  {use: average}
  eddy:     {use: correct-eddy-currents}
  # The band spares the basis's lines up to 4.4 ppm.
  water:    {use: remove-water, bands_ppm: [[4.4, 5.15]], protons_only: true}
  # Left out when a basis file is given.
  basis:    {use: simulate-basis}
  fit:      {use: fit-basis}
  quantify: {use: quantify}
  kinetics: {use: kinetics}
  maps:     {use: maps}
  quality:  {use: quality}
  report:   {use: report}
