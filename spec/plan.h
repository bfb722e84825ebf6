#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "spec/search.h"
#include "ttq/v1/graph.pb.h"

namespace ttq {

struct PlannedTrial {
  // Complete, as WithDefaults makes it.
  v1::Spec spec;
  // The swept keys that matter to it.
  google::protobuf::Struct params;
  bool pretrain = false;
  // The index of the baseline that it starts from, in place of model.init.
  std::optional<size_t> parent;
};

// What a trial's first weights come from: model.init, else model.onnx, else "".
const std::string& StartOf(const v1::ModelSpec& model);

// Whether the key's value may be a model's file, which is uploaded with the experiment.
bool NamesAModel(std::string_view key);

// Throws KeyError if one of the trial's rules matches no layer of the graph.
void CheckRules(const v1::Spec& trial, const v1::Graph& graph);

// Checks an experiment and lists the trials that it starts with: the baselines first, then the search's combinations.
// Those that would train the same thing make one trial. Throws KeyError.
std::vector<PlannedTrial> PlanTrials(const v1::Spec& experiment);

// The baselines, then one trial for each of `params`, which are dotted keys in place of the sweep. Throws KeyError.
std::vector<PlannedTrial> PlanMoreTrials(const v1::Spec& experiment, std::span<const google::protobuf::Struct> params);

}  // namespace ttq
