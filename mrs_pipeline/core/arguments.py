"""Arguments that many stages share."""

from typing import Annotated, Literal

from mrs_pipeline.core.arrays import Booleans
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.result import FitResult
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Input, Option

Data = Annotated[Scan, Input("the scan; in a workflow, a NIfTI-MRS file")]
Mask = Annotated[
    Booleans | None,
    Input("which voxels (x, y, z) or spectra to use; in a workflow, a NIfTI image on the grid"),
]
Peaks = Annotated[Priors, Input("the peaks and their constraints: a priors file or a shipped name")]
Fitted = Annotated[FitResult, Input("the result of a fit; in a workflow, its fit_file")]

Smoothness = Annotated[
    float | None,
    Option(
        "the baseline's ppm per degree of freedom, so larger is stiffer; by default chosen from "
        "the data",
        at_least=0,
    ),
]
PenaltyOrder = Annotated[
    Literal[2, 1, 0],
    Option("what the baseline's penalty restrains: its curvature (2), slope (1) or size (0)"),
]
MaxOffset = Annotated[
    float | None,
    Option(
        "how far from their stated shifts to look for the peaks as a whole, in ppm; 0 keeps them "
        "in place; by default 2 for 1H and 2H, 10 for 31P, else 30",
        at_least=0,
    ),
]


Iterations = Annotated[int, Option("the most iterations of the solver from one start", at_least=1)]
