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
    shared_flag: str = ""
    """A flag that takes this file along with others."""

    @property
    def flag(self) -> str:
        """Its option on the command line."""
        return self.shared_flag or f"--{self.name.replace('_', '-')}"


TISSUE_NAMES = {"gm": "grey matter", "wm": "white matter", "csf": "CSF"}
SEGMENTATION = (*TISSUE_NAMES, "dseg")
IMAGES = ("anat", *SEGMENTATION)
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
        Companion("anat", "anatomical image", "an image of the same session, for the report"),
        *(
            Companion(name, f"map of {what}", f"the probability map of {what}", False, "--tissue")
            for name, what in TISSUE_NAMES.items()
        ),
        Companion("dseg", "segmentation", "an image of tissue labels, in place of three maps"),
    )
}
SCAN_COMPANIONS = tuple(name for name, companion in COMPANIONS.items() if companion.is_scan)
