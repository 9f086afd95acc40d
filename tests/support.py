"""Signals and small tools that many tests share."""

import json
import os
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from fixtures.long_echo import brain_1h_long_echo
from mrs_pipeline.simulate.signals import acquisition, true_amplitudes
from mrs_pipeline.simulate.tissues import brain_31p

BRAIN = acquisition("31P", 120.0, 8000, 1024, begin_time_s=3e-4)
BRAIN_LINES = brain_31p(120.0)
PROTON = acquisition("1H", 123.2, 2000, 1024)
PROTON_LINES = brain_1h_long_echo(123.2)


def column(result, name="amplitude"):
    """A column of a result or table as spectra × metabolites."""
    table = result if isinstance(result, pd.DataFrame) else result.table()
    wide = table.pivot(index="spectrum", columns="metabolite", values=name)
    return wide[list(dict.fromkeys(table.metabolite))]


def rows(result):
    """The table of one spectrum, by metabolite."""
    table = result if isinstance(result, pd.DataFrame) else result.table()
    return table.set_index("metabolite")


def read_table(path):
    return pd.read_csv(
        path, sep="\t", na_values="n/a", keep_default_na=False, dtype={"subject": str}
    )


def assert_recovers(result, lines, sds=4.0, rtol=0.0):
    """Every true amplitude lies within `sds` of its reported SDs, plus `rtol`."""
    fitted, errors = column(result), column(result, "amplitude_sd")
    for name, true in true_amplitudes(lines).items():
        allowed = sds * errors[name] + rtol * np.abs(true)
        assert (np.abs(fitted[name] - true) <= allowed).all(), (name, fitted[name], true)


def write_raw(path, stored, dwell=5e-4, unit="sec", kind=nib.Nifti2Image, affine=None, **fields):
    """A NIfTI-MRS file written without the product, from data as the standard stores them."""
    stored = np.asarray(stored)
    stored = stored.reshape(1, 1, 1, *stored.shape) if stored.ndim < 4 else stored
    image = kind(stored, np.diag([20.0, 20, 20, 1]) if affine is None else affine)
    image.header["pixdim"][4] = dwell
    image.header.set_xyzt_units("mm", unit)
    image.header["intent_name"] = b"mrs_v0_2"
    fields = {"SpectrometerFrequency": [123.2], "ResonantNucleus": ["1H"], **fields}
    image.header.extensions.append(nib.nifti1.Nifti1Extension(44, json.dumps(fields).encode()))
    nib.save(image, path)
    return path


def has_slurm():
    """Only one that is named for the tests counts, so that no real cluster gets their jobs."""
    return bool(shutil.which("sbatch") and os.environ.get("MRS_PIPELINE_TEST_SLURM"))


def outcome(done, folder="out"):
    """A finished `fit` of one scan, with its table, verdict and sidecar if it wrote them."""
    if done.status == 0:
        (table,), (quality,), (sidecar,) = (
            Path(folder).glob(f"*_{end}")
            for end in ("metabolites.tsv", "quality.tsv", "metabolites.json")
        )
        done.table, done.quality = read_table(table), read_table(quality)
        done.rows, done.verdict = rows(done.table), done.quality.verdict[0]
        done.sidecar = json.loads(sidecar.read_text())
    return done


def write_rda(file, scan):
    """A Siemens export, with as much of a header as spec2nii needs."""
    fields = {
        "Nucleus": "1H",
        "MRFrequency": scan.spectrometer_mhz,
        "DwellTime": 1e6 * scan.dwell_s,
    }
    fields |= {"VectorSize": scan.fids.shape[-1], "TE": 30, "TR": 2000, "TI": 0, "TM": 0}
    fields |= {"FlipAngle": 90, "PatientName": "PRIVATE"}
    fields |= dict.fromkeys(("PixelSpacingRow", "PixelSpacingCol", "SliceThickness"), 20)
    fields |= dict.fromkeys(("ModelName", "DeviceSerialNumber", "SoftwareVersion[0]"), "x")
    fields |= dict.fromkeys(("InstitutionName", "TransmitCoil"), "x")
    for n in range(3):
        fields |= {f"CSIMatrixSize[{n}]": 1, f"PositionVector[{n}]": 0}
        fields |= {f"RowVector[{n}]": int(n == 0), f"ColumnVector[{n}]": int(n == 1)}
    lines = [">>> Begin of header <<<", *(f"{k}: {v}" for k, v in fields.items())]
    head = "\r\n".join([*lines, ">>> End of header <<<", ""])
    file.write_bytes(head.encode() + scan.batch[0].conj().astype("<c16").tobytes())
