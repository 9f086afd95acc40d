"""One scan's graph and outputs."""
