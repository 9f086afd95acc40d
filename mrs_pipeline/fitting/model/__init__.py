"""What all estimators build on: constraints, baseline, engines and the pattern search."""
