#pragma once

#include <optional>

#include "data/data_set.h"
#include "data/labelling.h"
#include "data/transform.h"
#include "ttq/v1/model.pb.h"

// Applies a trial's `data` section. These throw InputError, naming the file or the key.
namespace ttq {

// Where neither the trial nor its start has a data.test_share.
constexpr double kUsualTestShare = 0.2;

// What is at data.path and data.validation, before any other key applies.
struct SourceData {
  fs::path folder;
  DataSet main;
  // These two are empty unless data.validation is a path.
  fs::path validation_folder;
  std::optional<DataSet> validation;
};

// The last argument is as in ReadOptions.
SourceData ReadSourceData(const fs::path& folder, const fs::path& validation_folder, const v1::DataSpec& spec,
                          bool of_first_release = false);

// Splits off the test and the validation set, and applies the limits and the labelling. The result has all warnings.
DataSet PrepareData(SourceData source, const v1::DataSpec& spec, const Labelling& labelling);

// The size that a sample of the training images shares, if it does.
std::optional<ImageSize> CommonSize(const DataSet& data);

// `inherited` is what the start was trained with at this input size, and may be empty.
Transform ChooseTransform(const DataSet& data, const v1::DataSpec& spec, ImageSize input,
                          const v1::Preprocessing& inherited);

// The mean and the std are the spec's, else the inherited ones, else measured.
v1::Preprocessing ChoosePreprocessing(const DataSet& data, const v1::DataSpec& spec, const Transform& transform,
                                      const v1::Preprocessing& inherited);

}  // namespace ttq
