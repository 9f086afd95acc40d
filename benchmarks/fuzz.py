"""Damaged copies of good files: each must be read, or refused with our own error."""

import io
import json
import random
import tempfile
import time
import traceback
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl

import mrs_pipeline as mrs
from benchmarks.measuring import show
from mrs_pipeline.core.expression import parse_expression
from mrs_pipeline.fitting.model.compilation import compile_priors
from mrs_pipeline.io.basis import save_basis
from mrs_pipeline.io.shipped import shipped
from mrs_pipeline.simulate.basis import brain_basis
from mrs_pipeline.simulate.signals import acquisition
from mrs_pipeline.study.bids.conversion import read_entries
from mrs_pipeline.study.bids.events import exercise_times
from mrs_pipeline.study.bids.study_file import load_rules
from mrs_pipeline.study.planning.analysis import Analysis
from mrs_pipeline.study.planning.plan import ARGUMENTS, make_plan
from mrs_pipeline.study.planning.workflow_file import load_workflow

_SECONDS_EACH = 6
_PIECES = (
    *"()[]{}:,;.-+*/&#'\"=$\n\t \0~",
    *("0", "-1", "1e999", "nan", "inf", "1e-999", "9" * 400, "null", "Hz", "ppm", "PCr", "é", "*a"),
)
_SHEET = """\
Index,PCr,ATP,ATP2
Initial Values,,,
amplitude,1,2,ATP/2
chemicalshift,0,-2.4,ATP-16Hz
linewidth,10,20,ATP
phase,0,PCr,PCr
g,0,0,0
Bounds,,,
amplitude,"(0,","(0,","(0,"
chemicalshift,"(-1,1)","(-3,-2)",
linewidth,"(1,50)",20,
"""
_STUDY = (
    "version: 1\nanalyses:\n- {match: {acq: [a, b]}, priors: 31p-brain, set: {fit.start: pade}}\n"
)


def _damaged(good: bytes, rng: random.Random) -> bytes:
    content = bytearray(good)
    for _ in range(rng.choice((1, 1, 2, 4))):
        at = rng.randrange(min(len(content), rng.choice((300, 1000, 10**6))) + 1)
        other = rng.randrange(len(good))
        piece = rng.choice(
            (b"", rng.randbytes(1), good[other : other + 12], rng.choice(_PIECES).encode())
        )
        content[at : at + rng.choice((0, 1, len(piece), len(piece), 8))] = piece
    return bytes(content)


def _priors(file: Path) -> None:
    priors = mrs.load_priors(file)
    compile_priors(priors, acquisition(priors.nucleus or "31P", 120.0, 8000, 256))


def _samples(folder: Path) -> dict[str, tuple[bytes, Callable[[Path], object]]]:
    """By file name: good content, and its reader."""
    whole = brain_basis()
    basis = replace(whole, names=whole.names[:3], fids=whole.fids[:3, :64])
    fid = basis.fids[0]
    save_basis(basis, folder / "good.BASIS")
    mrs.save(
        mrs.Scan(basis.fids, 5e-4, 123.2, "1H", header={"EchoTime": 0.03}), folder / "good.nii"
    )
    jmrui = "PointsInDataset: 64\nSamplingInterval: 0.5\nTransmitterFrequency: 1.232E8\n"
    jmrui += "Signal 1 out of 1 in file\n" + "".join(f"{v.real:g}\t{v.imag:g}\n" for v in fid)
    raw = " $SEQPAR\n HZPPPM = 123.2\n DELTAT = 0.0005\n $END\n $NMID\n ID = 'a'\n $END\n"
    raw += "".join(f"{v.real:15.6E}{v.imag:15.6E}\n" for v in fid)
    fsl = {"basis_dwell": 5e-4, "basis_centre": 123.2, "basis_name": "NAA"}
    fsl |= {"basis_re": fid.real.round(3).tolist(), "basis_im": fid.imag.round(3).tolist()}
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for line in _SHEET.splitlines()[:7]:
        book.active.append(line.split(","))
    book.save(packed)
    return {
        "expression.txt": (
            b"2 * (PCr.linewidth + 4 Hz) / 3 - J",
            lambda file: parse_expression(file.read_text(errors="replace"), ["PCr", "J"], "it"),
        ),
        "sheet.csv": (_SHEET.encode(), _priors),
        "sheet.xlsx": (packed.getvalue(), _priors),
        "priors.yaml": (
            shipped("priors")["1h-prostate"].read_bytes().split(b"version: 1")[1],
            _priors,
        ),
        "workflow.yaml": (
            shipped("workflow")["series"].read_bytes(),
            lambda file: make_plan(load_workflow(file), ARGUMENTS),
        ),
        "study.yaml": (_STUDY.encode(), lambda file: load_rules(file, Analysis())),
        "scans.csv": (b"subject,run,file\n01,1,a.rda\n", lambda file: read_entries(file, folder)),
        "events.tsv": (b"onset\tduration\ttrial_type\n60\t120\texercise\n", exercise_times),
        "lcmodel.BASIS": ((folder / "good.BASIS").read_bytes(), mrs.load_basis),
        "jmrui.txt": (jmrui.encode(), mrs.load_basis),
        "fsl.json": (json.dumps({"basis": fsl}).encode(), mrs.load_basis),
        "scan.txt": (jmrui.encode(), mrs.load),
        "scan.raw": (raw.encode(), mrs.load),
        "scan.nii": ((folder / "good.nii").read_bytes(), mrs.load),
    }


def run() -> None:
    """Print the counts, and each place at which another error was raised."""
    with tempfile.TemporaryDirectory() as name, np.errstate(all="ignore"):
        for kind, (good, read) in _samples(Path(name)).items():
            file, rng, crashes = Path(name, kind), random.Random(0), {}
            file.write_bytes(good)
            read(file)
            tried, refused, end = 0, 0, time.monotonic() + _SECONDS_EACH
            while time.monotonic() < end:
                tried += 1
                file.write_bytes(_damaged(good, rng))
                try:
                    read(file)
                except mrs.InputError:
                    refused += 1
                except Exception as error:
                    ours = [
                        f
                        for f in traceback.extract_tb(error.__traceback__)
                        if "mrs_pipeline" in f.filename
                    ]
                    crashes[f"{Path(ours[-1].filename).name}:{ours[-1].lineno}"] = (
                        f"try {tried}: {error!r:.120}"
                    )
            show(kind, f"{tried:,} tried, {refused:,} refused", "no other error", not crashes)
            for place, said in crashes.items():
                print(f"    {place}, {said}")
