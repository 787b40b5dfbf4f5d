"""Error bounds of the file that is written, where they exceed those of the container's streams.

Mu-law, A-law and float16 hold fewer values than the type in which they are coded, so a decoded
sample is rounded once more. The original is among the values that it can be rounded to, so that
moves it by no more than its error, and the bound doubles.
"""

import dataclasses

from ._container import ContainerInfo, RestoreReport
from ._contents import Contents

ROUNDED_FORMATS = ("wav", "npy", "npz", "raw")


def widen_info(info: ContainerInfo, contents: Contents) -> ContainerInfo:
    if not _rounded_streams(contents):
        return info
    return dataclasses.replace(info, error_bound=2 * info.error_bound)


def widen_report(report: RestoreReport, contents: Contents) -> RestoreReport:
    streams = list(report.streams)
    for index in _rounded_streams(contents):
        bounds = tuple(2 * bound for bound in streams[index].error_bounds)
        streams[index] = dataclasses.replace(streams[index], error_bounds=bounds)
    return dataclasses.replace(
        report,
        info=widen_info(report.info, contents),
        streams=tuple(streams),
        error_bound=max(max(stream.error_bounds, default=0.0) for stream in streams),
    )


def _rounded_streams(contents: Contents) -> list[int]:
    metadata = contents.metadata
    if contents.format not in ROUNDED_FORMATS:
        return []
    if contents.format == "wav":
        return [0] if metadata["law"] in ("mu-law", "a-law") else []
    arrays = metadata["members"] if contents.format == "npz" else [metadata]
    layouts = [array["layout"] for array in arrays]
    return [i for i, layout in enumerate(layouts) if layout and layout["dtype"][1:] == "f2"]
