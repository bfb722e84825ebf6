# An operator is a folder, named as its field in graph.proto's Node. Its three sources go into three libraries, because
# libttq.so links neither ONNX nor LibTorch.
file(GLOB operators CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */op.cc)
list(TRANSFORM operators REPLACE /op.cc "")

ttq_table(ttq_graph op_table.cc.in ${operators})
set_property(SOURCE ${CMAKE_CURRENT_BINARY_DIR}/op_table.cc TARGET_DIRECTORY ttq_graph APPEND PROPERTY COMPILE_OPTIONS -O3)
if(TTQ_RUNTIME_ONLY)
  return()
endif()

ttq_table(ttq_formats onnx_table.cc.in ${operators})

if(TTQ_TRAINER)
  ttq_library(ttq_ops_train DEPENDS ttq_graph ttq_libtorch)
  ttq_table(ttq_ops_train train_table.cc.in ${operators})
endif()
