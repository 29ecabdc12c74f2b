"""The files of flight code, and of the program that checks it."""

from collections.abc import Callable, Iterable
from importlib.metadata import version
from urllib.parse import quote

import jinja2

from jaxacs.codegen import comments, vectors
from jaxacs.codegen.structs import Member, Struct, harmless
from jaxacs.codegen.translation import GeneratedFunction, Translation
from jaxacs.engine.compiler.c.expressions import Declarations, literal, type_of
from jaxacs.engine.compiler.c.parts import in_parts
from jaxacs.engine.compiler.c.statements import initialiser
from jaxacs.simulation.flight_code.boundary import Port
from jaxacs.simulation.scenario import Scenario

FILES = ("flight.h", "flight.c", "check.c", "cortex_m4.c", "Makefile")
SIGNATURE = "jaxacs-flight-code 1"
"""How a library's `flight_interface` begins, with the version of the calling convention."""


def signature(translation: Translation) -> str:
    boundary = translation.boundary
    return f"{SIGNATURE} {boundary.precision} {quote(translation.controller, safe='')} {boundary.digest}"


def sources(scenario: Scenario, title: str, translation: Translation) -> dict[str, str]:
    """The text of each of `FILES`, for a scenario whose controller is designed."""
    structs, needed = _structs(scenario, translation), Declarations()
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxacs.codegen"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["harmless"] = harmless
    bodies = {name: _body(name, getattr(translation, name), structs, needed) for name in ("init", "step")}
    facts = {
        "title": title,
        "controller": translation.controller,
        "release": version("jaxacs"),
        "signature": signature(translation),
        "real": type_of(translation.dtype),
        "word": type_of(translation.word),
        "period": literal(translation.dtype.type(translation.boundary.period)).code,
        "is_dated": scenario.dated().simulation.epoch is not None,
        "fixed": [".".join(path) for path in translation.fixed],
        "structs": structs,
        "defaults": structs["parameters"].initialiser(lambda path: initialiser(translation.parameters[path])),
        "declarations": [definition for _, definition in needed.values()],
        "bodies": bodies,
        "kinds": sorted({member.kind for struct in structs.values() for member in struct.members}),
        "vectors_version": vectors.VERSION,
    }
    return {name: environment.get_template(f"{name}.jinja").render(facts) for name in FILES}


def _structs(scenario: Scenario, translation: Translation) -> dict[str, Struct]:
    boundary, at_first, in_flight = (
        translation.boundary,
        *(function.reads("parameters") for function in (translation.init, translation.step)),
    )

    def public(ports: Iterable[Port], comment: Callable[[Port], str]) -> Struct:
        kinds = {True: "flight_real", False: "flight_int"}
        return Struct(Member(p.path, kinds[p.is_real], p.size if p.shape else None, comment(p)) for p in ports)

    def of_parameter(port: Port) -> str:
        readers = "also" if port.path in in_flight else "only"
        read_by_init = f"({readers} init)" if port.path in at_first else ""
        return f"{comments.of_parameter(scenario, port)} {read_by_init}".strip()

    state = translation.state.items()
    return {
        "parameters": public(boundary.parameters, of_parameter),
        "inputs": public(boundary.inputs, lambda port: comments.of_input(scenario, port)),
        "outputs": public(boundary.outputs, lambda port: comments.of_output(scenario, translation.controller, port)),
        "state": Struct(Member(path, type_of(x.dtype), x.size if x.ndim else None) for path, x in state),
    }


def _body(name: str, function: GeneratedFunction, structs: dict[str, Struct], needed: Declarations) -> str:
    places = {
        (owner, one.path): struct.place(owner, one) for owner, struct in structs.items() for one in struct.members
    }
    inputs = {number: places[function.takes[number]] for number in function.procedure.reads}
    body = function.procedure.body(inputs, [places[given] for given in function.gives], needed)
    owners = dict.fromkeys([*(owner for owner, _ in function.gives), "parameters", "inputs"])
    arguments = {owner: f"flight_{owner}" for owner in owners}
    return "\n".join(in_parts(name, body, arguments, needed))
