"""What `auto` takes for a program that our compiler can serve: the engine that should finish soonest."""

import functools
from collections import defaultdict

import jax

from jaxacs.engine.compiler import Kernel
from jaxacs.engine.cuda.driver import Card, CardError, cards
from jaxacs.engine.estimates import XLA_COMPILING_SECONDS, cards_seconds, compiling_seconds, kernel_seconds
from jaxacs.engine.task import Task


class Chooser:
    """For one study. Once a card has failed it, it no longer `trusts_cards`.

    A search does not know how many steps it will take. So it starts on the CPU, and moves once a card would have
    repaid its compiling by then. That never takes more than twice as long as the better of the two.
    """

    def __init__(self) -> None:
        self.trusts_cards, self._spent = True, defaultdict[Task, float](float)

    def choose(self, task: Task, kernel: Kernel, batch: int, total: int) -> tuple[str, str]:
        """The engine for `total` more cases, which come up to `batch` at a time; and the reason."""
        on_cpu, compiling = kernel_seconds(kernel, total), compiling_seconds(kernel)
        self._spent[task] += on_cpu
        found = f"{total:,} cases should take the CPU {_about(on_cpu)}"
        if not self.trusts_cards:
            return "kernel", f"{found}, and a card has failed"
        if self._spent[task] < compiling:  # so a small job need not look for cards
            return "kernel", f"{found}, and compiling for a card would take {_about(compiling)}"
        if isinstance(offered := self._cards, CardError):
            if not offered.is_absence:  # trying it tells the user
                return "cuda", f"{found}, and there is a driver"
            device = jax.local_devices()[0]
            if device.platform != "cpu" and on_cpu > XLA_COMPILING_SECONDS:
                return "xla", f"{found}, and only XLA can use {device.device_kind}: {offered}"
            return "kernel", f"{found}, and cuda has no card: {offered}"
        on_cards = cards_seconds(offered, kernel, batch, total)
        names = " and ".join(card.name for card in offered)
        found += f", and {names} {_about(on_cards)} after {_about(compiling)} to compile"
        if self._spent[task] * (1 - on_cards / on_cpu) < compiling:
            return "kernel", found
        if on_cpu - on_cards < compiling:
            found += ", which so many such calls repay"
        return "cuda", found

    @property
    def has_cards(self) -> bool:
        return not isinstance(self._cards, CardError)

    @functools.cached_property
    def _cards(self) -> tuple[Card, ...] | CardError:
        """Or why there is none."""
        if jax.config.jax_platforms == "cpu":  # pyright: ignore[reportAttributeAccessIssue]
            return CardError("JAX has been told to keep to the CPU")
        try:
            return cards()
        except CardError as absence:
            return absence


def _about(seconds: float) -> str:
    return f"{seconds:,.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
