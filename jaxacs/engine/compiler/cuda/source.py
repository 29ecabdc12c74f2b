"""A CUDA module, with a function for each piece of a flight, and the steps in which the host launches them."""

from collections.abc import Sequence

from jaxacs.engine.compiler.backend.stages import Stage
from jaxacs.engine.compiler.c.expressions import Declarations, type_of
from jaxacs.engine.compiler.cuda.launches import HostLoop, Launch, OnHost, Pieces, Step
from jaxacs.engine.compiler.cuda.layout import WARP, WHOLE_BLOCK, Places
from jaxacs.engine.compiler.cuda.thread import Thread
from jaxacs.engine.compiler.graph import GraphLoop, Node

_PREAMBLE = r"""#ifdef __CUDACC_RTC__  /* which has no headers */
typedef signed char int8_t; typedef short int16_t; typedef int int32_t; typedef long long int64_t;
typedef unsigned char uint8_t; typedef unsigned short uint16_t;
typedef unsigned uint32_t; typedef unsigned long long uint64_t;
/* Constants, for tables; and doubles, since NVRTC has no fma of a float and two doubles. */
#define NAN (0.0 / 0.0)
#define INFINITY (1.0 / 0.0)
#define INT8_MIN (-128)
#define INT16_MIN (-32768)
#define INT32_MIN (-2147483647 - 1)
#define INT64_MIN (-9223372036854775807LL - 1)
#endif

template <class T> __device__ T get(const T *home) { return *home; }
template <class T, class U> __device__ void put(T *home, U value) { *home = value; }
#if __CUDA_ARCH__ >= 700
/* The compiler leaves these where they are. Unlike volatile ones, they use the nearest cache. */
#define IN_PLACE(T, kind, place) \
    __device__ T get(const T *home) { \
        T value; \
        asm volatile("ld.relaxed.cta.global." kind " %0, [%1];" : "=" place(value) : "l"(home)); \
        return value; \
    } \
    __device__ void put(T *home, T value) { \
        asm volatile("st.relaxed.cta.global." kind " [%0], %1;" : : "l"(home), place(value)); \
    }
IN_PLACE(double, "f64", "d") IN_PLACE(float, "f32", "f")
/* On these cards a barrier waits for no thread that has returned. Only speed depends on it. */
#define KEEP_IN_STEP __syncthreads()
#else
#define KEEP_IN_STEP
#endif"""
# Told that one block at a time is enough, the compiler takes all the registers that it can use.
_FUNCTION = """extern "C" __global__ void __launch_bounds__({block}, 1) {name}(const Given given)
{{
    const int64_t me = (int64_t)blockIdx.x * blockDim.x + threadIdx.x;
    if (me >= given.cases) return;
    char *const scratch = given.rows + me / {warp} * {warp} * {scratch_bytes};
    bool overran = false;
{body}
}}"""


class CudaSource:
    def __init__(self, pieces: Pieces, places: Places) -> None:
        self._pieces, self._places = pieces, places
        self._functions: list[str] = []
        self._needed: Declarations = {}
        self._areas: dict[Node, Sequence[int]] = {}
        self.steps = self._through(pieces.each_case, [])

    @property
    def text(self) -> str:
        parameter = self._places.layout.parameter
        numbers = (f"{type_of(parameter[name])} {name}" for name in (parameter.names or ())[2:])
        fields = "".join(f"    {field};\n" for field in ("char *shared", "char *rows", *numbers))
        helpers = (f"__device__ {definition}" for _, definition in self._needed.values())
        return "\n\n".join([_PREAMBLE, f"struct Given {{\n{fields}}};", *helpers, *self._functions]) + "\n"

    def _through(self, stages: Sequence[Stage], around: Sequence[GraphLoop]) -> tuple[Step, ...]:
        self._places.levels = max(self._places.levels, len(around))
        steps = list[Step]()
        for stage in stages:
            call = stage.nodes[-1] if stage.nodes and stage.nodes[-1].op == "call" else None
            if call:
                self._areas[call] = tuple(map(self._places.area, (*call.data.inputs, *call.data.outputs)))
            steps.append(self._launch(stage, around))
            if call:
                steps.append(OnHost(call.data, self._areas[call]))
            if loop := stage.starts:
                first, *others = body = self._pieces.bodies[loop]
                if others:
                    steps.append(HostLoop(loop.length or 0, self._through(body, [*around, loop])))
                else:
                    steps.append(self._launch(first, around, loop))
        return tuple(steps)

    def _launch(self, stage: Stage, around: Sequence[GraphLoop], repeated: GraphLoop | None = None) -> Launch:
        thread, name = Thread(self._pieces, self._places, self._areas, self._needed), f"piece{len(self._functions)}"
        body = "\n".join(thread.lines(stage, around, repeated))
        sizes = {"block": WHOLE_BLOCK, "warp": WARP, "scratch_bytes": self._places.scratch_bytes}
        self._functions.append(_FUNCTION.format(name=name, body=body, **sizes))
        turns = repeated.length or 0 if repeated else 1
        return Launch(name, 1 + self._pieces.operations(stage.nodes), turns, thread.is_crowded)
