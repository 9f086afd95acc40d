version: 1
description: Pair two-step edited 1H data, fit OFF and the difference together, and scale to water
stages:
  coils:    {use: combine-coils}
  pair:     {use: pair-conditions}
  align:    {use: align}
  reject:   {use: reject-outliers}
  average:  {use: average}
  eddy:     {use: correct-eddy-currents}
  water:    {use: remove-water, bands_ppm: [[4.4, 5.15]], protons_only: true}
  # Left out when basis files are given.
  basis:    {use: simulate-basis}
  fit:      {use: fit-edited}
  quantify: {use: quantify}
  maps:     {use: maps}
  quality:  {use: quality}
  report:   {use: report}
