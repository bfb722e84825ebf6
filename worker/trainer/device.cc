#include "worker/trainer/device.h"

#include <ATen/Context.h>
#include <ATen/Parallel.h>
#include <c10/cuda/CUDAException.h>
#include <c10/cuda/CUDAFunctions.h>
#include <c10/cuda/CUDAStream.h>
#include <malloc.h>

#include <climits>

#include "base/log.h"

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
  // cuDNN would otherwise round the inputs of fp32 convolutions to 10 bits.
  context.setAllowTF32CuDNN(false);
  context.setFloat32Precision(at::Float32Backend::CUDA, at::Float32Op::CONV, at::Float32Precision::IEEE);
  return device;
}

std::optional<c10::Stream> SideStream(c10::Device device) {
  if (!device.is_cuda()) return std::nullopt;
  return c10::cuda::getStreamFromPool(/*isHighPriority=*/true, device.index()).unwrap();
}

c10::Stream CurrentStream(c10::Device device) { return c10::cuda::getCurrentCUDAStream(device.index()).unwrap(); }

bool HasBfloat16(c10::Device device) {
  if (device.is_cuda()) return ComputeCapability(device.index()) >= kAmpere;
#ifdef __x86_64__
  return __builtin_cpu_supports("avx512bf16");
#else
  return false;
#endif
}

}  // namespace ttq
