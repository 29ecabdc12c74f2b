"""The frames that orbit ephemerides come in, and states in them turned into GCRF."""

import re
from typing import Any, NamedTuple

import erfa
import numpy as np

from jaxacs.core.errors import shown
from jaxacs.core.geometry.vectors import Vec3
from jaxacs.files.ephemerides import INERTIAL_FRAMES, Entry, at_line
from jaxacs.truth.sky import centuries
from jaxacs.truth.sky.earth import EARTH_RATE, earth_frame
from jaxacs.truth.sky.tracks import from_teme, turned

# Each kind by its names in CCSDS's messages and in STK. Polar motion is left out, so Earth-fixed frames are all one.
_NAMES = {
    "GCRF": "|".join((*INERTIAL_FRAMES, "INERTIAL")),
    "MOD": "MOD(EARTH)?|MEANOFDATE",
    "TOD": "TOD(EARTH)?|TRUEOFDATE",
    "TEME": "TEME(OFDATE)?",
    "ITRF": r"ITRF\d*|IG[SB]\d\d|WGS84|ECE?F|FIXED|GRC|TDR|GTOD|PEF|EFG",
}
_NAMES_OF_EPOCH = {"MOD": "MOE(EARTH)?|MEANOFEPOCH", "TOD": "TOE(EARTH)?|TRUEOFEPOCH", "TEME": "TEMEOFEPOCH"}


class Frame(NamedTuple):
    """With an `epoch`, the equator and the equinox are those of that date rather than of each state's."""

    kind: str
    epoch: float | None

    @staticmethod
    def named(key: str, name: Entry, epoch: float | None) -> "Frame":
        word = re.sub(r"[-_\s]", "", name.value.upper())
        for kind, pattern in (*_NAMES.items(), *_NAMES_OF_EPOCH.items()):
            if re.fullmatch(pattern, word):
                if epoch is None and pattern != _NAMES[kind]:
                    raise at_line(name.line, f"{key} {shown(name.value)} is of an epoch, but none is given; add it")
                return Frame(kind, epoch)
        remedy = "export it in GCRF, ICRF, EME2000, ITRF, TOD, MOD or TEME"
        raise at_line(name.line, f"{key} {shown(name.value)} is not supported; {remedy}")

    @property
    def is_earth_fixed(self) -> bool:
        return self.kind == "ITRF"

    def to_gcrf(self, states: np.ndarray, dates: Any) -> np.ndarray:
        if self.kind == "GCRF":
            return states
        if self.is_earth_fixed:
            carried = Vec3(0.0, 0.0, EARTH_RATE).cross(Vec3.from_array(states[:, :3])).to_array()
            return turned(np.hstack([states[:, :3], states[:, 3:] + carried]), earth_frame(dates, 0.0))
        dates = dates if self.epoch is None else np.full_like(dates, self.epoch)
        if self.kind == "TEME":
            return from_teme(states, dates)
        # IAU 2000B's nutation is within a milliarcsecond of the whole series, at a twentieth of the cost.
        from_gcrf = (erfa.pmat00 if self.kind == "MOD" else erfa.pnm00b)(erfa.DJ00, centuries(dates) * erfa.DJC)
        return np.hstack([erfa.trxp(from_gcrf, half) for half in np.hsplit(states, 2)])
