# Puts both programs into the Python package. There the trainer finds LibTorch and CUDA beside that package.

if(NOT TTQ_TRAINER)
  message(FATAL_ERROR "A wheel must hold the trainer and its CUDA kernels, so TTQ_TRAINER must be on.")
endif()
set_target_properties(ttq-trainer PROPERTIES INSTALL_RPATH
  "$ORIGIN/../../torch/lib;$ORIGIN/../../nvidia/cu13/lib;$ORIGIN/../../nvidia/nccl/lib")
install(TARGETS ttq ttq-trainer RUNTIME DESTINATION ttq/bin COMPONENT wheel)
