"""The table of files that can accompany a scan.

An entry gives the command `fit` its flag, and workflows their input. A stage takes the file by
naming an argument after it.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Companion:
    """One kind of file that belongs to a scan."""

    name: str
    called: str
    """In messages."""
    help: str
    is_scan: bool = False
    """A scan is converted and loaded as the data are, and so serves one scan only."""

    @property
    def flag(self) -> str:
        """Its option on the command line."""
        return f"--{self.name.replace('_', '-')}"


COMPANIONS = {
    companion.name: companion
    for companion in (
        Companion(
            "water_ref",
            "water reference",
            "an unsuppressed water scan of the same voxels",
            is_scan=True,
        ),
        Companion(
            "eddy_ref",
            "eddy-current reference",
            "a separate water scan for eddy currents, with the data's own gradients",
            is_scan=True,
        ),
        Companion("mask", "mask", "a NIfTI image that is not zero at the voxels to fit"),
    )
}
SCAN_COMPANIONS = tuple(name for name, companion in COMPANIONS.items() if companion.is_scan)
