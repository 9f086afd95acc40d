"""From the working files of a finished graph to the output folder."""

import shutil
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from mrs_pipeline.io.files import replacing
from mrs_pipeline.io.nifti import compressing
from mrs_pipeline.study.planning.plan import Plan
from mrs_pipeline.study.planning.registry import stage_class
from mrs_pipeline.study.planning.workflow_file import FIT
from mrs_pipeline.study.scan.graph import Outputs


def deliverables(plan: Plan, outputs: Outputs) -> dict[str, Path]:
    """The working files to keep, by the ending of their names in the output folder.

    Where steps give the same kind of file, a later one on the same branch supersedes the earlier.
    Of parallel branches, that of the stage `fit` keeps the plain name, and others get `desc-STAGE`.
    """
    read = {source for step in plan.steps.values() for source in step.inputs.values()}
    offers: dict[str, dict[str, Path]] = {}
    for name, step in plan.steps.items():
        for key, value in outputs.get(name, {}).items():
            ending = stage_class(step.use, name).output_spec().trait(key).publish
            if key == "out_file" and (name, key) not in read and not ending:
                suffix = Path(value).name.partition(".")[2]
                ending = f"{name}.{'nii.gz' if suffix == 'nii' else suffix}"
            for file in map(Path, value if isinstance(value, list) else [value]) if ending else ():
                offers.setdefault(ending.replace("*", file.name), {})[name] = file
    kept: dict[str, Path] = {}
    for ending, files in offers.items():
        last = [name for name in files if not any(name in plan.upstream(other) for other in files)]
        main = [name for name in last if name == FIT or FIT in plan.upstream(name)] or last
        kept |= {ending if n == main[-1] else f"desc-{n}_{ending}": files[n] for n in last}
    return kept


def publish(files: Mapping[Path, Path | str]) -> None:
    """Write each target from a working file or from text. None appears until all are written."""
    with ExitStack() as stack:
        for target, content in files.items():
            scratch = stack.enter_context(replacing(target))
            if isinstance(content, str):
                scratch.write_bytes(content.encode("utf-8", errors="replace"))
            elif target.suffix == ".gz" and content.suffix != ".gz":
                with (
                    content.open("rb") as source,
                    scratch.open("wb") as raw,
                    compressing(raw, content.stat().st_size) as stream,
                ):
                    shutil.copyfileobj(source, stream)
            else:
                shutil.copyfile(content, scratch)
