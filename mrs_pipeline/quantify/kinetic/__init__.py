"""Models of how amplitudes change along a series."""
