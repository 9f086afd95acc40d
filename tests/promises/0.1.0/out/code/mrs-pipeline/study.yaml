# Repeats this run: mrs-pipeline run BIDS_DIR NEW_OUT --study THIS_FILE
version: 1
analyses:
- workflow: workflow-c617a494ba8d.yaml
  priors: priors-9aa209782550.yaml
  match:
    scan: [sub-01_acq-brain_svs]
- workflow: workflow-8d1b25b57de1.yaml
  priors: priors-1c33f7f97c88.yaml
  match:
    scan: [sub-01_acq-muscle_svs]
- workflow: workflow-117615354f7e.yaml
  basis: basis-8590159d8f86.BASIS
  match:
    scan: [sub-02_acq-press_svs]
- {skip: true}
