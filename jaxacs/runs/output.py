"""Where a study's results go, and what every result can do."""

from __future__ import annotations

import abc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from jaxacs.core.errors import InputError, located
from jaxacs.files.json_files import read_json
from jaxacs.files.plugins.scope import loaded_plugins
from jaxacs.files.scenario.rewriting import source_of
from jaxacs.files.scenario.source import Source
from jaxacs.runs.storage.folder import Folder, claim
from jaxacs.runs.storage.identity import Identity, require_same
from jaxacs.simulation.plugins.errors import trace_plugins
from jaxacs.studies.study import Study

FilePath: TypeAlias = str | PathLike[str]


class Output(NamedTuple):
    """A results folder that this run holds, and the text of the run's scenario."""

    folder: Folder
    source: Source

    def begun(self, record: str, identity: Identity, study: str, **needed: type) -> dict[str, Any]:
        """The `record` of the run that is being resumed, which must have this `identity`; or none, for a new one."""
        folder = self.folder
        if not folder.resumed:
            return {}
        if record not in folder.patterns or not (folder.path / record).exists():
            raise InputError(f"{folder.path} holds results that are not a {study}'s; choose another folder", "--resume")
        begun = read_json(folder.path / record, identity=dict, **needed)
        require_same(begun["identity"], identity, folder.path)
        return begun

    def require_options(self, begun: Mapping[str, Any], options: Mapping[str, Any]) -> None:
        """Refuse to resume a run with other `options` than its record has."""
        for option, value in options.items():
            if (before := begun["options"].get(option)) != value:
                remedy = "give that again, or start afresh with --force"
                raise InputError(f"found {value}, but {self.folder.path} was begun with {before}; {remedy}", option)

    def save_case(self, name: str, case: Study, truth: Mapping[str, Any], *removed: str) -> Path:
        """The scenario with this `truth`, in the noise of `case`, and with nothing left to draw."""
        changes = dict.fromkeys(("dispersions", "sweep", *removed))
        changes |= {path: case.get(path) for path in ("simulation.seed", "simulation.case")}
        changes |= {f"truth.{path}": value for path, value in truth.items()}
        return self.folder.save_scenario(name, self.source.changed(changes))


@contextmanager
def output_in(
    out: FilePath | None, scenario: Study, force: bool, resume: bool = False, also_read: Sequence[Path] = ()
) -> Iterator[Output | None]:
    """Hold the folder `out`, if there is one. The scenario's files, the plugins and what is `also_read` are safe."""
    if out is None:
        if resume:
            raise InputError("there is nothing to resume without `out`; give the folder", "resume")
        yield None
        return
    with source_of(scenario) as source:
        inputs = [source.folder / Path(source.name).name, *source.files.values(), *also_read]
        for plugin in loaded_plugins():
            inputs += [plugin.path, *(path for path, _ in plugin.modules.values())]
        with claim(Path(out), force=force, resume=resume, inputs=inputs) as folder:
            yield Output(folder, source)


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(abc.ABC):
    """What a study found. `summary` is the content of its summary.json."""

    summary: Mapping[str, Any]
    _given: Study

    def save(self, out: FilePath, *, force: bool = False) -> None:
        """Write the files that the study's command writes.

        Args:
            out: The folder, which is made if need be.
            force: Replace any results that it already holds.
        """
        with output_in(out, self._given, force) as output:
            self._write_to(output)

    @abc.abstractmethod
    def show(self) -> None:
        """Print what the study's command prints of it."""

    def _write_to(self, output: Output | None) -> None:
        if output:
            self._write(output)
            output.folder.write_json("summary.json", self.summary)

    @abc.abstractmethod
    def _write(self, output: Output) -> None:
        """All its files but summary.json."""


def refuse_both(force: bool, resume: bool) -> None:
    if force and resume:
        raise InputError("cannot go with --force; give one of the two", "--resume")


def within(scenario: Study) -> AbstractContextManager[None]:
    """An `InputError` raised in this block names the scenario's file."""
    return located(file=scenario.name)


def chosen_controllers(scenario: Study, names: str | Sequence[str] | None) -> list[str]:
    """Those that are named, or all, once any plugin is known to fly with them."""
    names = [names] if isinstance(names, str) else names
    with within(scenario):
        chosen = [scenario.controller_name(name) for name in dict.fromkeys(names or scenario.controllers)]
        trace_plugins(scenario, chosen)
    return chosen
