// A stand-in for libcuda, with the calls that jaxacs makes. NVIDIA's header holds each to its true signature.
// It is as awkward as the documentation allows: new memory is garbage, nothing in a stream is done until it is waited
// for, and every call needs the right context. A module's image is the path of a library that card.py has built.
#include <cuda.h>
#include <dlfcn.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <vector>

constexpr int MOST_CARDS = 4;

// What card.py sets and reads.
struct Controls {
    long cards, memory, multiprocessors, capabilities[MOST_CARDS];
    long instant;                    // launches do nothing, and memory is zero
    long failing_after, status;      // `failing` gives the status once it has been called so often
    long sticky;                     // and from then on every call does, as after a fault in a kernel
    long wrong_on;                   // the card, counted from 1, whose real results are a little off
    long held, bytes_back, launches[MOST_CARDS], used[MOST_CARDS], most_used;
    char failing[64];
} controls;

struct CUctx_st { int card; } contexts[MOST_CARDS] = {{0}, {1}, {2}, {3}};
struct CUstream_st { CUcontext context; std::vector<std::function<void()>> queue; };
struct CUevent_st { CUstream stream; };
struct CUfunc_st { CUcontext context; void (*run)(const void *, unsigned, unsigned); size_t parameter_bytes; };
struct CUmod_st { CUcontext context; void *library; std::map<std::string, CUfunc_st> functions; };
struct Allocation { size_t size; CUcontext context; };

static std::recursive_mutex mutex;
static std::map<CUdeviceptr, Allocation> allocations;
static thread_local std::vector<CUcontext> current;

static CUresult injected(const char *name) {
    if (controls.sticky > 1) return (CUresult)controls.status;
    if (!*controls.failing || strncmp(name, controls.failing, strlen(controls.failing)) || controls.failing_after--)
        return CUDA_SUCCESS;
    controls.sticky *= 2;
    return (CUresult)controls.status;
}

#define ENTER std::unique_lock<std::recursive_mutex> lock(mutex); if (CUresult status = injected(__func__)) return status
#define REQUIRE(condition, error) if (!(condition)) return CUDA_ERROR_##error
#define IN_CONTEXT ENTER; REQUIRE(!current.empty(), INVALID_CONTEXT); CUcontext context = current.back()
#define IN_STREAM IN_CONTEXT; REQUIRE(stream && stream->context == context, INVALID_HANDLE)

static bool is_allocated(CUdeviceptr address, size_t size, CUcontext context) {
    auto found = allocations.upper_bound(address);
    if (found-- == allocations.begin()) return false;
    return found->second.context == context && address + size <= found->first + found->second.size;
}

static CUresult drain(CUstream stream, std::unique_lock<std::recursive_mutex> &lock) {
    auto queue = std::move(stream->queue);
    stream->queue.clear();
    lock.unlock();
    for (auto &work : queue) work();
    return CUDA_SUCCESS;
}

CUresult cuInit(unsigned flags) { ENTER; REQUIRE(!flags, INVALID_VALUE); REQUIRE(controls.cards, NO_DEVICE); return CUDA_SUCCESS; }
CUresult cuDriverGetVersion(int *version) { *version = CUDA_VERSION; return CUDA_SUCCESS; }
CUresult cuDeviceGetCount(int *count) { ENTER; *count = controls.cards; return CUDA_SUCCESS; }
CUresult cuDeviceTotalMem(size_t *bytes, CUdevice) { ENTER; *bytes = controls.memory; return CUDA_SUCCESS; }
CUresult cuDevicePrimaryCtxRetain(CUcontext *context, CUdevice card) { ENTER; *context = &contexts[card]; return CUDA_SUCCESS; }
CUresult cuCtxPushCurrent(CUcontext context) { ENTER; current.push_back(context); return CUDA_SUCCESS; }

CUresult cuCtxPopCurrent(CUcontext *old) {
    REQUIRE(!current.empty(), INVALID_CONTEXT);
    *old = current.back(), current.pop_back();
    ENTER;
    return CUDA_SUCCESS;
}

CUresult cuDeviceGet(CUdevice *card, int number) {
    ENTER;
    REQUIRE(0 <= number && number < controls.cards, INVALID_DEVICE);
    *card = number;
    return CUDA_SUCCESS;
}

CUresult cuDeviceGetName(char *name, int length, CUdevice card) {
    ENTER;
    snprintf(name, length, "Stand-in sm_%ld", controls.capabilities[card]);
    return CUDA_SUCCESS;
}

CUresult cuDeviceGetAttribute(int *value, CUdevice_attribute attribute, CUdevice card) {
    ENTER;
    const long capability = controls.capabilities[card];
    switch (attribute) {
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR: *value = capability / 10; break;
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR: *value = capability % 10; break;
    case CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT: *value = controls.multiprocessors; break;
    case CU_DEVICE_ATTRIBUTE_CLOCK_RATE: *value = 1700000; break;
    case CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO: *value = capability % 10 ? 32 : 2; break;
    default: return CUDA_ERROR_INVALID_VALUE;
    }
    return CUDA_SUCCESS;
}

CUresult cuModuleLoadData(CUmodule *module, const void *image) {
    IN_CONTEXT;
    void *library = dlopen((const char *)image, RTLD_NOW | RTLD_LOCAL);
    REQUIRE(library, INVALID_IMAGE);
    REQUIRE(atol(strrchr((const char *)image, '_') + 1) == controls.capabilities[context->card], NO_BINARY_FOR_GPU);
    *module = new CUmod_st{context, library, {}};
    return CUDA_SUCCESS;
}

CUresult cuModuleUnload(CUmodule module) {
    IN_CONTEXT;
    REQUIRE(module->context == context, INVALID_HANDLE);
    delete module;
    return CUDA_SUCCESS;
}

CUresult cuModuleGetFunction(CUfunction *function, CUmodule module, const char *name) {
    IN_CONTEXT;
    void *run = dlsym(module->library, (std::string(name) + "_on_grid").c_str());
    REQUIRE(run && module->context == context, NOT_FOUND);
    const size_t bytes = *(const size_t *)dlsym(module->library, "parameter_bytes");
    *function = &(module->functions[name] = {context, (decltype(CUfunc_st::run))run, bytes});
    return CUDA_SUCCESS;
}

CUresult cuOccupancyMaxActiveBlocksPerMultiprocessor(int *blocks, CUfunction function, int threads, size_t) {
    IN_CONTEXT;
    REQUIRE(function->context == context, INVALID_HANDLE);
    *blocks = 256 / threads;
    return CUDA_SUCCESS;
}

CUresult cuMemGetInfo(size_t *free, size_t *total) {
    IN_CONTEXT;
    *total = controls.memory, *free = controls.memory - controls.used[context->card];
    return CUDA_SUCCESS;
}

CUresult cuMemAlloc(CUdeviceptr *address, size_t size) {
    IN_CONTEXT;
    REQUIRE(size, INVALID_VALUE);
    long &used = controls.used[context->card];
    REQUIRE(used + (long)size <= controls.memory, OUT_OF_MEMORY);
    *address = (CUdeviceptr)(controls.instant ? calloc(size, 1) : memset(malloc(size), 0xA5, size));
    allocations[*address] = {size, context};
    used += size, ++controls.held, controls.most_used = std::max(controls.most_used, used);
    return CUDA_SUCCESS;
}

CUresult cuMemFree(CUdeviceptr address) {
    IN_CONTEXT;
    REQUIRE(allocations.count(address), INVALID_VALUE);
    controls.used[context->card] -= allocations[address].size, --controls.held;
    allocations.erase(address), free((void *)address);
    return CUDA_SUCCESS;
}

CUresult cuStreamCreate(CUstream *stream, unsigned) { IN_CONTEXT; *stream = new CUstream_st{context, {}}, ++controls.held; return CUDA_SUCCESS; }
CUresult cuStreamDestroy(CUstream stream) { IN_STREAM; delete stream, --controls.held; return CUDA_SUCCESS; }
CUresult cuStreamSynchronize(CUstream stream) {
    std::unique_lock<std::recursive_mutex> lock(mutex);
    if (CUresult status = injected(__func__)) return stream->queue.clear(), status;
    REQUIRE(!current.empty() && stream->context == current.back(), INVALID_CONTEXT);
    return drain(stream, lock);
}
CUresult cuEventCreate(CUevent *event, unsigned) { IN_CONTEXT; (void)context; *event = new CUevent_st{}, ++controls.held; return CUDA_SUCCESS; }
CUresult cuEventDestroy(CUevent event) { ENTER; delete event, --controls.held; return CUDA_SUCCESS; }
CUresult cuEventRecord(CUevent event, CUstream stream) { IN_STREAM; event->stream = stream; return CUDA_SUCCESS; }
CUresult cuEventSynchronize(CUevent event) { ENTER; return event->stream ? drain(event->stream, lock) : CUDA_SUCCESS; }

CUresult cuMemcpyHtoDAsync(CUdeviceptr target, const void *source, size_t size, CUstream stream) {
    IN_STREAM;
    REQUIRE(is_allocated(target, size, context), INVALID_VALUE);
    stream->queue.push_back([=] { memcpy((void *)target, source, size); });
    return CUDA_SUCCESS;
}

CUresult cuMemcpyDtoHAsync(void *target, CUdeviceptr source, size_t size, CUstream stream) {
    IN_STREAM;
    REQUIRE(is_allocated(source, size, context), INVALID_VALUE);
    controls.bytes_back += size;
    const bool is_wrong = controls.wrong_on == context->card + 1 && size % sizeof(double) == 0;
    stream->queue.push_back([=] {
        memcpy(target, (const void *)source, size);
        for (size_t k = 0; is_wrong && k < size / sizeof(double); ++k) ((double *)target)[k] *= 1 + 1e-9;
    });
    return CUDA_SUCCESS;
}

CUresult cuLaunchKernel(CUfunction function, unsigned blocks, unsigned rows, unsigned layers, unsigned threads,
                        unsigned high, unsigned deep, unsigned, CUstream stream, void **parameters, void **extra) {
    IN_STREAM;
    REQUIRE(function->context == context, INVALID_HANDLE);
    REQUIRE(blocks && threads && threads <= 256 && rows * layers * high * deep == 1 && !extra, INVALID_VALUE);
    REQUIRE(function->parameter_bytes <= 4096, INVALID_VALUE);
    ++controls.launches[context->card];
    const std::vector<char> given((char *)parameters[0], (char *)parameters[0] + function->parameter_bytes);
    if (!controls.instant) stream->queue.push_back([=] { function->run(given.data(), blocks, threads); });
    return CUDA_SUCCESS;
}

// The bindings ask for each function by its plain name, and get its latest version.
CUresult cuGetProcAddress(const char *name, void **function, int, cuuint64_t, CUdriverProcAddressQueryResult *) {
    static void *const self = dlopen("libcuda.so.1", RTLD_NOW | RTLD_NOLOAD);
    *function = dlsym(self, (std::string(name) + "_v2").c_str());
    *function = *function ? *function : dlsym(self, name);
    return CUDA_SUCCESS;
}
