#include "formats/onnx/export.h"

#include "base/error.h"
#include "formats/exported.h"
#include "formats/onnx/writer.h"
#include "graph/index.h"

namespace ttq {
namespace onnx_export {
namespace {

constexpr int kOpset = 17;
constexpr int kIrVersion = 8;

void Describe(onnx::ValueInfoProto& value, const std::string& name, const Integers& sizes) {
  value.set_name(name);
  onnx::TypeProto::Tensor& type = *value.mutable_type()->mutable_tensor_type();
  type.set_elem_type(onnx::TensorProto::FLOAT);
  type.mutable_shape()->add_dim()->set_dim_param("batch");
  for (const int64_t size : sizes) type.mutable_shape()->add_dim()->set_dim_value(size);
}

void WriteGraph(const Model& model, bool dense, onnx::GraphProto& graph) {
  const GraphIndex index(model.info.graph());
  const v1::Shape& images = index.shapes().front();
  Describe(*graph.add_input(), "images", {images.channels(), images.height(), images.width()});
  Writer out(graph, dense);
  std::vector<Written> values = {{.name = "images"}};
  for (int i = 0; i < model.info.graph().nodes_size(); ++i) {
    ExportCall call{.out = out,
                    .node = model.info.graph().nodes(i),
                    .specs = index.OfNode(i, index.tensors()),
                    .tensors = index.OfNode(i, model.tensors)};
    for (const int input : call.node.inputs()) call.inputs.push_back(values[input]);
    values.push_back(ExportNode(call));
  }
  out.Op("Identity", {out.Flat(values.back())});
  graph.mutable_node()->rbegin()->set_output(0, "logits");
  Describe(*graph.add_output(), "logits", {CountElements(index.shapes().back())});
}

}  // namespace
}  // namespace onnx_export

std::string ExportOnnx(const Model& model, bool dense) {
  onnx::ModelProto file;
  file.set_ir_version(onnx_export::kIrVersion);
  file.add_opset_import()->set_version(onnx_export::kOpset);
  file.set_producer_name("ttq");
  file.mutable_graph()->set_name(model.info.spec().name().empty() ? "model" : model.info.spec().name());
  onnx_export::WriteGraph(model, dense, *file.mutable_graph());
  for (const auto& [key, value] : ExportedFacts(model.info)) {
    onnx::StringStringEntryProto& entry = *file.add_metadata_props();
    entry.set_key(key);
    entry.set_value(value);
  }
  if (file.ByteSizeLong() > INT32_MAX) {
    throw InputError("The ONNX file would be larger than 2 GiB, which the format does not allow.");
  }
  return file.SerializeAsString();
}

}  // namespace ttq
