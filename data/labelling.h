#pragma once

#include <string>
#include <vector>

#include "data/data_set.h"
#include "formats/class_names.h"
#include "ttq/v1/model.pb.h"

// Decides which output of a network stands for which class of a data set. docs/reference/data.md has the rules.
// These throw InputError where the names contradict each other.
namespace ttq {

struct Labelling {
  // The output for each of the data set's own labels.
  std::vector<int32_t> outputs;
  // These two as in ModelInfo.
  std::vector<std::string> classes;
  std::vector<std::string> source_classes;
  // Empty unless the start has only some of the classes, or more. Then, for each output, the start's output.
  NameMatch start_rows;
  std::vector<std::string> warnings;
};

// For a new trial. `start` describes the model that it starts from, and need name no classes.
Labelling ChooseLabelling(const DataSet& data, const v1::DataSpec& spec, const v1::ModelInfo& start = {},
                          const std::string& start_name = "");

// The one that a checkpoint's trial has been using.
Labelling ResumeLabelling(const DataSet& data, const v1::ModelInfo& info);

// For scoring a model on the data at `path`, which may lack some of its classes. Has only outputs and warnings.
Labelling LabelForModel(const DataSet& data, const v1::ModelInfo& model, const std::string& path);

}  // namespace ttq
