"""Density-matrix simulation of molecules under pulse sequences."""
