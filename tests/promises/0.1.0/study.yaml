version: 1
analyses:
  - {match: {acq: press}, basis: out/code/mrs-pipeline/basis-8590159d8f86.BASIS}
  - {match: {acq: brain}, priors: 31p-brain}
  - {match: {acq: muscle}, workflow: series, priors: 31p-muscle}
