"""What the sum of a series or grid teaches its single spectra."""
