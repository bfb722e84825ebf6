# What the runtime needs too.
ttq_library(ttq_graph
  SOURCES builder.cc graph.cc index.cc
  DEPENDS ttq_files ttq_model_messages)
set_target_properties(ttq_graph PROPERTIES POSITION_INDEPENDENT_CODE ON)
if(TTQ_RUNTIME_ONLY)
  return()
endif()

ttq_library(ttq_networks
  SOURCES architectures.cc layer_rules.cc resample.cc state_dict.cc
  DEPENDS ttq_base ttq_graph)
