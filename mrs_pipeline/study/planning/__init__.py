"""Workflow files, the registry of stages, and the choice of an analysis."""
