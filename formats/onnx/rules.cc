#include "formats/onnx/call.h"

namespace ttq::onnx_import {

void Makers::Add(const onnx::NodeProto& node) {
  if (node.output_size() != 1) return;
  if (node.op_type() == "Cast" && node.input_size() == 1) uncast_[node.output(0)] = Uncast(node.input(0));
  makers_[node.output(0)] = &node;
}

const onnx::NodeProto* Makers::Of(const std::string& tensor, std::string_view type, int inputs) const {
  const auto found = makers_.find(Uncast(tensor));
  return found != makers_.end() && found->second->op_type() == type && found->second->input_size() >= inputs
             ? found->second
             : nullptr;
}

const std::string& Makers::Uncast(const std::string& tensor) const {
  const auto found = uncast_.find(tensor);
  return found == uncast_.end() ? tensor : found->second;
}

void Rules::Add(const std::string& type, const Rule& rule) {
  if (!rules_.emplace(type, rule).second) throw Error("ONNX's operator {} has two rules.", type);
}

void Rules::Add(const std::string& type, const std::function<Value(const Call&)>& with_one_output) {
  Add(type, [with_one_output](const Call& call) { return std::vector{with_one_output(call)}; });
}

std::vector<Value> Rules::Apply(const std::string& type, const Call& call) const {
  if (const auto found = cases_.find(type); found != cases_.end()) {
    for (const Case& rule : found->second) {
      if (std::optional<Value> output = rule(call)) return {*std::move(output)};
    }
  }
  return rules_.at(type)(call);
}

void Rules::JoinPatterns(onnx::GraphProto& graph) const {
  Makers makers;
  for (onnx::NodeProto& node : *graph.mutable_node()) {
    for (const Pattern& pattern : patterns_) pattern(node, makers);
    makers.Add(node);
  }
}

}  // namespace ttq::onnx_import
