# What the runtime needs too.
ttq_library(ttq_model_file
  SOURCES ttq/float_coder.cc ttq/index_coder.cc ttq/model_file.cc
  DEPENDS ttq_graph)
set_target_properties(ttq_model_file PROPERTIES POSITION_INDEPENDENT_CODE ON)
if(TTQ_RUNTIME_ONLY)
  return()
endif()

# Only ONNX's messages. Its package file would also link the checker and every operator's schema.
find_library(ONNX_PROTO onnx_proto REQUIRED)

ttq_library(ttq_formats
  SOURCES checkpoint.cc class_names.cc element_type.cc exported.cc onnx_model.cc pretrained.cc teacher_file.cc
          onnx/arrange.cc onnx/call.cc onnx/constants.cc onnx/ends.cc onnx/export.cc onnx/external_data.cc
          onnx/import.cc onnx/naming.cc onnx/rules.cc onnx/shapes.cc onnx/unfolding.cc onnx/value.cc onnx/view.cc
          onnx/writer.cc
          torch/pickle.cc torch/plain_names.cc torch/safetensors.cc torch/torch_file.cc torch/weight_sets.cc
          ttq/summary.cc
          way_back/by_names.cc way_back/folded_norms.cc way_back/in_template.cc way_back/likeness.cc
          way_back/matching.cc way_back/module.cc way_back/positions.cc way_back/settle.cc way_back/template.cc
  DEPENDS ttq_model_file ttq_networks nlohmann_json::nlohmann_json PkgConfig::libzip PkgConfig::utf8proc ${ONNX_PROTO})
target_compile_definitions(ttq_formats PRIVATE ONNX_ML=1 ONNX_NAMESPACE=onnx)
