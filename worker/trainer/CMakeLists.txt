ttq_library(ttq_trainer
  SOURCES device.cc out_of_memory.cc reporter.cc training_loop.cc trial.cc worker_link.cc
          checks/probe.cc checks/self_check.cc checks/training_check.cc
          kernels/choice.cc kernels/conv3x3.cc kernels/norm_chain.cc
          learn/backlog.cc learn/batch_size.cc learn/calibration.cc learn/evaluator.cc learn/exchange.cc learn/feed.cc
          learn/frozen_network.cc learn/late.cc learn/layout.cc learn/learner.cc learn/leaving.cc learn/network.cc
          learn/optimizer.cc learn/parameters.cc learn/recording.cc learn/schedule.cc
          learn/scoring.cc learn/step_graph.cc learn/weight_packer.cc
          ranks/collective.cc ranks/nccl_watch.cc ranks/rendezvous.cc
          start/batch_norm.cc start/classifier.cc start/loaders.cc start/passes.cc start/quantizers.cc
          start/teachers.cc start/trial_data.cc
  DEPENDS ttq_data ttq_formats ttq_ops_train ttq_quant)

add_executable(ttq-trainer main.cc)
target_link_libraries(ttq-trainer PRIVATE ttq_trainer)

# kernels/choice.cc offers these only on a processor that has the instructions.
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  target_sources(ttq_trainer PRIVATE kernels/avx2.cc kernels/avx512.cc)
  set(vector_options -O3 -ffp-contract=fast -mfma)
  set_source_files_properties(kernels/avx2.cc PROPERTIES COMPILE_OPTIONS "${vector_options};-mavx2")
  # GCC 12 warns falsely about its own AVX-512 headers.
  set_source_files_properties(kernels/avx512.cc PROPERTIES COMPILE_OPTIONS
    "${vector_options};-mavx512f;-mavx512bw;-Wno-uninitialized;$<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>")
endif()
set_source_files_properties(learn/optimizer.cc PROPERTIES COMPILE_OPTIONS "-O3;-fno-math-errno")
