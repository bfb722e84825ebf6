add_library(ttq_cuda_kernels STATIC kernels/launch.cu)
target_link_libraries(ttq_cuda_kernels PUBLIC ttq_options)
# Lets a kernel call Mix.
target_compile_options(ttq_cuda_kernels PRIVATE --expt-relaxed-constexpr)

include(Methods.cmake)
ttq_library(ttq_quant
  SOURCES cut.cc fused_ttq.cc quantizer.cc uniform.cc ${method_files}
  DEPENDS ttq_base ttq_cuda_kernels ttq_libtorch)
target_include_directories(ttq_quant PRIVATE ${PROJECT_BINARY_DIR})
# ATen's headers take longer to compile than any method.
set_target_properties(ttq_quant PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
set_source_files_properties(${method_files} PROPERTIES UNITY_GROUP methods)
