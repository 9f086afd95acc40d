"""Why a scan has its verdict, in one line."""

import re
from collections import Counter

from mrs_pipeline.core.table import Columns
from mrs_pipeline.quantify.verdicts import VERDICTS

_VALUE = re.compile(r" is [-\d.e+]+, (above|below) .*")
_MOST_FINDINGS = 4


def explanation(quality: Columns) -> str:
    """The reason of a single spectrum; for many, how they fare and the commonest findings."""
    verdicts, reasons = quality["verdict"].tolist(), quality["reason"].tolist()
    if len(verdicts) == 1:
        return str(reasons[0] or "")
    counts = Counter(verdicts)
    tally = [f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict]]
    tally += [f"{counts[None]} not judged"] * bool(counts[None])
    findings = Counter(
        _VALUE.sub(lambda match: " is high" if match[1] == "above" else " is low", finding)
        for verdict, reason in zip(verdicts, reasons, strict=True)
        if verdict and reason
        for finding in reason.split("; ")
    )
    common = [f"{text} in {count}" for text, count in findings.most_common(_MOST_FINDINGS)]
    return "; ".join([f"of {len(verdicts)} spectra, {', '.join(tally)}", *common])
