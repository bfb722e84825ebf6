add_library(ttq_cuda_kernels STATIC kernels/launch.cu)
target_link_libraries(ttq_cuda_kernels PUBLIC ttq_options)
# Lets a kernel call Mix.
target_compile_options(ttq_cuda_kernels PRIVATE --expt-relaxed-constexpr)

ttq_library(ttq_quant
  SOURCES cut.cc fused_ttq.cc quantizer.cc uniform.cc
  DEPENDS ttq_base ttq_cuda_kernels ttq_libtorch)

# A method is a file, named as its value of experiment.proto's Method.
file(GLOB methods CONFIGURE_DEPENDS methods/*.cc)
list(TRANSFORM methods REPLACE ".*/(.+)\\.cc$" "\\1")
ttq_table(ttq_quant method_table.cc.in ${methods})
