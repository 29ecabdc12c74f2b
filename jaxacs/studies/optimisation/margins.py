"""A controller's margins before and after tuning."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from jaxacs.core.errors import InputError, RunError
from jaxacs.studies.study import Study
from jaxacs.synthesis.linear.margins import Margins, margin_warnings, quiet_margins

# The modulus margin that assures about 4 dB and 20°, which is less than any standard allows.
_THIN = 0.35
_REMEDY = 'set limits, such as tune.margins = { gain = "6 dB", phase = "30 deg" }'


class TunedMargins(NamedTuple):
    """`tuned` is the scenario that has the margins `after`."""

    before: Margins
    after: Margins
    tuned: Study

    @staticmethod
    def of(given: Study, tuned: Study, controller: str) -> TunedMargins | str:
        """Or why there are none."""
        try:
            before = quiet_margins(given, controller)
            return TunedMargins(before, before if tuned is given else quiet_margins(tuned, controller), tuned)
        except (InputError, RunError) as error:
            return str(error)

    def cautions(self) -> Iterator[str]:
        least, after = self.tuned.tune and self.tuned.tune.margins, self.after
        if not after.stable:
            growth = f": small errors double every {math.log(2) / after.growth:.3g} s" if after.growth > 1e-9 else ""
            remedy = f"; {_REMEDY}" if least is None else ""
            yield f"the tuned loop is not stable{growth}{remedy}"
        elif least:
            unmet = (name for name, short in least.shortfalls(after).items() if short.max() > 0)
            yield from (f"the limit on the {name} margin is not met" for name in unmet)
        elif after.joint_modulus < _THIN:
            yield f"the tuned loop has a modulus margin of only {after.joint_modulus:.2g}; {_REMEDY}"
        yield from margin_warnings(after)
