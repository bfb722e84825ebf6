# Defines ttq_libtorch and enables CUDA, both from the PyPI wheels that TTQ_PYTHON has installed.
#
# find_package(Torch) is of no use here: it takes over the target protobuf::libprotobuf, and puts the wheel's own fmt
# and protobuf headers before the system's.

# Earlier versions cannot ask nvcc for C++20.
cmake_minimum_required(VERSION 3.30)

if(SKBUILD)
  set(TTQ_PYTHON ${Python_EXECUTABLE})
else()
  set(TTQ_PYTHON ${PROJECT_SOURCE_DIR}/.venv/bin/python CACHE FILEPATH "A Python with requirements/build.txt installed")
endif()
# Not sysconfig's folder, since pip keeps a build's packages apart.
execute_process(
  COMMAND ${TTQ_PYTHON} -c "import importlib.util as u, pathlib as p; print(p.Path(u.find_spec('torch').origin).parents[1], end='')"
  OUTPUT_VARIABLE wheels ERROR_QUIET)
set(torch ${wheels}/torch)
set(cuda ${wheels}/nvidia/cu13)
if(NOT EXISTS ${torch}/lib/libtorch_cpu.so OR NOT EXISTS ${cuda}/bin/nvcc)
  message(FATAL_ERROR "${TTQ_PYTHON} lacks LibTorch or nvcc. Run ./dev build, or set TTQ_TRAINER=OFF.")
endif()

set(CMAKE_CUDA_COMPILER ${cuda}/bin/nvcc)
set(CMAKE_CUDA_ARCHITECTURES 75-real 80-real 86-real 90-real 100-real 120)
set(CMAKE_CUDA_STANDARD 20)
# The kernels share LibTorch's copy of the runtime, linked below.
set(CMAKE_CUDA_RUNTIME_LIBRARY None)
enable_language(CUDA)

add_library(ttq_libtorch INTERFACE)
# Gloo's headers come from the system, but its library must not: LibTorch exports another Gloo under the same names.
target_compile_options(ttq_libtorch INTERFACE
  -idirafter${torch}/include
  -idirafter${torch}/include/torch/csrc/api/include)
target_include_directories(ttq_libtorch SYSTEM INTERFACE ${cuda}/include ${cuda}/include/cccl ${wheels}/nvidia/nccl/include)
target_compile_definitions(ttq_libtorch INTERFACE USE_DISTRIBUTED USE_C10D_GLOO USE_C10D_NCCL)
# Without --no-as-needed the linker drops libtorch_cuda from a program that names none of its symbols, and every GPU
# is silently gone.
target_link_libraries(ttq_libtorch INTERFACE
  -Wl,--push-state,--no-as-needed ${torch}/lib/libtorch_cuda.so -Wl,--pop-state
  ${torch}/lib/libtorch_cpu.so
  ${torch}/lib/libc10_cuda.so
  ${torch}/lib/libc10.so
  ${cuda}/lib/libcudart.so.13
  ${wheels}/nvidia/nccl/lib/libnccl.so.2)
# CMake leaves the toolkit's folder out of the run path, taking it for one that the loader searches.
if(NOT SKBUILD)
  target_link_options(ttq_libtorch INTERFACE -Wl,-rpath,${cuda}/lib)
endif()
