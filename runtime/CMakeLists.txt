ttq_library(ttq_runtime
  SOURCES compact_model.cc program.cc session.cc tensor.cc
          kernels/choice.cc kernels/portable.cc
          passes/fuse.cc passes/idle_channels.cc passes/layers.cc passes/memory_plan.cc
          steps/attention.cc steps/bytes.cc steps/convolution.cc steps/footprint.cc steps/levels.cc steps/operator.cc
          steps/packed_linear.cc steps/padding.cc steps/token_weights.cc steps/tokens.cc
  DEPENDS ttq_model_file Threads::Threads)
set_target_properties(ttq_runtime PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_compile_options(ttq_runtime PRIVATE -O3 -ffp-contract=fast -fno-semantic-interposition)

# kernels/choice.cc offers these only on a processor that has the instructions.
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  target_sources(ttq_runtime PRIVATE kernels/avx2.cc kernels/avx512.cc)
  set_source_files_properties(kernels/avx2.cc PROPERTIES COMPILE_OPTIONS "-mavx2;-mfma")
  # GCC 12 warns falsely about its own AVX-512 headers.
  set_source_files_properties(kernels/avx512.cc PROPERTIES COMPILE_OPTIONS
    "-mavx512f;-mavx512bw;-mavx512vnni;-mfma;-Wno-uninitialized;$<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>")
endif()

# libttq.so, which shows only the C API.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)
add_library(libttq SHARED c_api.cc)
target_link_libraries(libttq PRIVATE ttq_runtime)
target_include_directories(libttq INTERFACE
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_options(libttq PRIVATE LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map LINKER:--no-undefined)
set_target_properties(libttq PROPERTIES OUTPUT_NAME ttq EXPORT_NAME runtime SOVERSION 1 PUBLIC_HEADER include/ttq.h
  LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)

write_basic_package_version_file(ttq-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(TARGETS libttq EXPORT ttq LIBRARY COMPONENT runtime PUBLIC_HEADER COMPONENT runtime)
install(EXPORT ttq NAMESPACE ttq:: FILE ttq-config.cmake DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/ttq COMPONENT runtime)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/ttq-config-version.cmake DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/ttq
  COMPONENT runtime)
