"""Run every benchmark, or those named: `python -m experiments.benchmarks [NAME ...]`. Linux only.

Each runs in a process of its own, kept to one core but for `gpu`; those that compare cores start their own commands.
"""

import importlib
import os
import pkgutil
import subprocess
import sys

import jaxacs
from experiments.benchmarks._timing import HERE, on_cores

_ALONE = "--in-this-process"


def main(arguments: list[str]) -> int:
    if arguments[:1] == [_ALONE]:
        jaxacs.configure(cpu_options=False, cache=False)
        for what, value, unit in importlib.import_module(f"experiments.benchmarks.{arguments[1]}").measure():
            print(f"  {what:<72}{f'{value:,.0f}' if value >= 1000 else f'{value:.3g}':>10} {unit}", flush=True)
        return 0
    failed = 0
    for name in arguments or [module.name for module in pkgutil.iter_modules([str(HERE)]) if module.name[0] != "_"]:
        print(name, flush=True)
        command = [*on_cores([0]) * (name != "gpu"), sys.executable, "-m", "experiments.benchmarks", _ALONE, name]
        devices = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"} if name == "gpu" else {"JAX_PLATFORMS": "cpu"}
        failed |= subprocess.run(command, env=os.environ | devices).returncode
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
