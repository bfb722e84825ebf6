#include "worker/trainer/device.h"

#include <ATen/Context.h>
#include <ATen/Parallel.h>
#include <c10/core/Event.h>
#include <c10/cuda/CUDAException.h>
#include <c10/cuda/CUDAFunctions.h>
#include <c10/cuda/CUDAGuard.h>
#include <c10/cuda/CUDAStream.h>
#include <malloc.h>

#include <climits>

#include "base/log.h"
#include "base/processor.h"

namespace ttq {
namespace {

constexpr int kTuring = 75;
constexpr int kAmpere = 80;

// glibc would unmap each freed activation and fault it in again, which costs a quarter of the speed or more.
void KeepFreedMemory() {
  mallopt(M_TRIM_THRESHOLD, INT_MAX);
  mallopt(M_MMAP_MAX, 0);
}

// Such as 75 for 7.5.
int ComputeCapability(int index) {
  int major = 0;
  int minor = 0;
  C10_CUDA_CHECK(cudaDeviceGetAttribute(&major, cudaDevAttrComputeCapabilityMajor, index));
  C10_CUDA_CHECK(cudaDeviceGetAttribute(&minor, cudaDevAttrComputeCapabilityMinor, index));
  return (10 * major) + minor;
}

// LibTorch has an old and a new switch for each library, and refuses to run if they disagree.
void AllowTf32(bool allowed) {
  at::Context& context = at::globalContext();
  context.setAllowTF32CuBLAS(allowed);
  context.setAllowTF32CuDNN(allowed);
  for (const at::Float32Op op : {at::Float32Op::CONV, at::Float32Op::MATMUL}) {
    context.setFloat32Precision(at::Float32Backend::CUDA, op,
                                allowed ? at::Float32Precision::TF32 : at::Float32Precision::IEEE);
  }
}

}  // namespace

std::vector<int> UsableGpus() {
  std::vector<int> gpus;
  for (int index = 0; index < c10::cuda::device_count(); ++index) {
    if (ComputeCapability(index) >= kTuring) {
      gpus.push_back(index);
    } else {
      log::Warning("GPU {} is older than Turing, so CUDA 13 cannot use it", index);
    }
  }
  return gpus;
}

std::string GpuModel(int index) {
  cudaDeviceProp properties{};
  C10_CUDA_CHECK(cudaGetDeviceProperties(&properties, index));
  return properties.name;
}

c10::Device OpenDevice(const v1::Job& job) {
  KeepFreedMemory();
  at::set_num_threads(job.threads());
  if (job.device() != v1::DEVICE_CUDA) return c10::kCPU;

  const c10::Device device(c10::kCUDA, static_cast<c10::DeviceIndex>(job.device_index()));
  at::Context& context = at::globalContext();
  context.lazyInitDevice(c10::kCUDA);
  c10::cuda::set_device(device.index());
  context.setBenchmarkCuDNN(false);
  context.setDeterministicCuDNN(true);
  // It is on by default in cuDNN, and a variable of the environment can turn it on in cuBLAS.
  AllowTf32(false);
  return device;
}

std::optional<c10::Stream> SideStream(c10::Device device) {
  if (!device.is_cuda()) return std::nullopt;
  return c10::cuda::getStreamFromPool(/*isHighPriority=*/true, device.index()).unwrap();
}

c10::Stream CurrentStream(c10::Device device) { return c10::cuda::getCurrentCUDAStream(device.index()).unwrap(); }

void Await(c10::Stream waiter, c10::Stream other) {
  c10::Event event(other.device_type());
  event.record(other);
  event.block(waiter);
}

GpuMemory MemoryOf(c10::Device gpu) {
  const c10::cuda::CUDAGuard on_device(gpu);
  size_t free = 0;
  size_t total = 0;
  C10_CUDA_CHECK(cudaMemGetInfo(&free, &total));
  return {.free = static_cast<int64_t>(free), .total = static_cast<int64_t>(total)};
}

bool HasTf32(c10::Device device) { return device.is_cuda() && ComputeCapability(device.index()) >= kAmpere; }

Tf32Scope::Tf32Scope() { AllowTf32(true); }

Tf32Scope::~Tf32Scope() { AllowTf32(false); }

bool HasBfloat16(c10::Device device) {
  if (device.is_cuda()) return ComputeCapability(device.index()) >= kAmpere;
  return ThisProcessor().avx512bf16;
}

}  // namespace ttq
