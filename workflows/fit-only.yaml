version: 1
description: Fit every spectrum as it is stored
stages:
  load:    {use: load, rows: stored}
  fit:     {use: amares}
  maps:    {use: maps}
  quality: {use: quality}
  report:  {use: report}
