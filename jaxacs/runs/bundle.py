"""A run with everything it depends on, as plain data that can be sent to workers."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from jaxacs.core.errors import RunError
from jaxacs.files.plugins.catalogue import load_plugin
from jaxacs.files.plugins.scope import loaded_plugins, plugin_scope
from jaxacs.files.scenario.source import Source
from jaxacs.runs.storage.identity import Identity, identity_of
from jaxacs.studies.study import Study

# A worker's threads may serve several runs, whose plugins share Python's tables of modules and of classes.
_opening = threading.Lock()


@dataclass(frozen=True)
class Bundle:
    scenario: str
    data: Mapping[str, bytes]
    plugins: Sequence[tuple[str, bytes]]
    controllers: Sequence[str]
    identity: Identity

    @staticmethod
    def of(source: Source, controllers: Sequence[str]) -> Bundle:
        """With the plugins in scope."""
        text, files = source.portable()
        data = {name: path.read_bytes() for name, path in files.items()}
        plugins = [(plugin.path.name, plugin.code) for plugin in loaded_plugins()]
        return Bundle(text, data, plugins, controllers, identity_of(source, controllers))

    def opened(self) -> Study:
        """The scenario, on a machine that has none of its files. It is refused unless it means the same there."""
        with _opening, plugin_scope(), tempfile.TemporaryDirectory() as directory:
            folder = Path(directory)
            for name, content in self.data.items():
                (folder / name).write_bytes(content)
            for name, code in self.plugins:
                (folder / name).write_bytes(code)
                load_plugin(folder / name)
            source = Source(self.scenario, "scenario.toml", folder)
            here = identity_of(source, self.controllers)
        if changed := [key for key, value in self.identity.items() if here.get(key) != value]:
            raise RunError(
                f"a worker differs from this machine in {', '.join(changed)}. Give your models with --plugin, "
                "and give every worker the same copy of what the plugins import"
            )
        return source.study
