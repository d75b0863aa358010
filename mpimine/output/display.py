"""What saved rules keep only so that they print and plot again as they did. Arrays are stored as Base64."""

import zlib
from base64 import b64decode, b64encode
from typing import Any

import numpy as np

from mpimine.base.columns import Array
from mpimine.model.condition_records import UNUSED
from mpimine.model.profiles import Bins, Pair, Profile
from mpimine.model.run import Run

_PICTURE_BYTES = 1 << 20


def stored_display(run: Run) -> dict[str, Any]:
    pictures, size = [], 0
    for key, (ends, bins, labels) in run.profiles.items():
        if (size := size + sum(array.nbytes for array in (*ends, *bins))) > _PICTURE_BYTES:
            break
        pictures.append([key, list(map(_stored, ends)), list(map(_stored, bins)), labels])
    conditions = run.table.records["conditions"]
    used = conditions[conditions["attribute"] != UNUSED]
    return {
        "check": _check_of(conditions),
        "neighbours": [_stored(used[side]) for side in ("below", "above")],
        "pictures": pictures,
    }


def restore_display(stored: dict[str, Any] | None, conditions: Array) -> dict[Pair, Profile]:
    """Fills in the neighbours of the conditions' ends, and returns the profiles.

    Rules that were taken out or reordered by hand no longer match these, and then go without.
    """
    conditions["below"], conditions["above"] = conditions["low"], conditions["high"]
    if not stored:
        return {}
    is_used, (below, above) = conditions["attribute"] != UNUSED, map(_restored, stored["neighbours"])
    if len(below) != is_used.sum() or stored["check"] != _check_of(conditions):
        return {}
    conditions["below"][is_used], conditions["above"][is_used] = below, above
    return {
        tuple(key): Profile(tuple(map(_restored, ends)), Bins(*map(_restored, bins)), tuple(map(tuple, labels)))
        for key, ends, bins, labels in stored["pictures"]
    }


def _check_of(conditions: Array) -> int:
    return zlib.crc32(conditions["low"][conditions["attribute"] != UNUSED].astype("<i8").tobytes())


def _stored(array: Array) -> list[Any]:
    return [array.dtype.str, array.shape, b64encode(array.tobytes()).decode()]


def _restored(stored: list[Any]) -> Array:
    dtype, shape, data = stored
    return np.frombuffer(b64decode(data), dtype).reshape(shape)
