"""The `.dftc` container, which docs/format.md specifies.

Writing: `_plan` surveys a source into a `Description` of tracks, and `_protect` makes the packets.
Reading: `_scan` finds packets, `_index` sorts them, `_stripe` and `_locate` repair a stripe, the
track and stream readers turn stripes into samples, and `_conceal` estimates what is past repair.
"""

from ._damage import damage
from ._memory import from_packets, to_packets
from ._protect import protect
from ._reports import ContainerError, ContainerInfo, DamageReport, RestoreReport, StreamReport
from ._restore import inspect, restore
from ._scan import is_container

__all__ = [
    "ContainerError",
    "ContainerInfo",
    "DamageReport",
    "RestoreReport",
    "StreamReport",
    "damage",
    "from_packets",
    "inspect",
    "is_container",
    "protect",
    "restore",
    "to_packets",
]
