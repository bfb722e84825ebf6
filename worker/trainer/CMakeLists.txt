ttq_library(ttq_trainer
  SOURCES batch_norm.cc calibration.cc collective.cc device.cc feed.cc inputs.cc layout.cc learner.cc network.cc
          operators.cc optimizer.cc rendezvous.cc schedule.cc start.cc teacher.cc trial.cc worker_link.cc
          kernels/channelwise.cc kernels/fast.cc kernels/winograd.cc
  DEPENDS ttq_data ttq_model ttq_quant)

add_executable(ttq-trainer main.cc)
target_link_libraries(ttq-trainer PRIVATE ttq_trainer)

# kernels/fast.cc calls these only on a processor that has the instructions.
set(vector_options -O3 -ffp-contract=fast)
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  list(APPEND vector_options -mavx2 -mfma)
endif()
set_source_files_properties(kernels/channelwise.cc kernels/winograd.cc PROPERTIES COMPILE_OPTIONS "${vector_options}")
