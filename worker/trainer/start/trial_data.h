#pragma once

#include "data/data_set.h"
#include "data/transform.h"
#include "formats/checkpoint.h"
#include "formats/class_names.h"
#include "formats/pretrained.h"
#include "ttq/v1/trainer.pb.h"

// Reads a trial's data, and settles what the trial leaves to the weights that it starts from: the splits, the order of
// the classes, the images' size and their normalization. These throw InputError, naming the file or the key.
namespace ttq {

struct TrialData {
  DataSet sets;
  Transform transform;
  // What the network must take.
  v1::Shape input;
  // The complete settings, the classes and the preprocessing.
  v1::ModelInfo info;
  // As in Labelling.
  NameMatch start_rows;
  // These two as in Checkpoint.
  DataIdentity identity;
  std::vector<int64_t> unreadable;
};

// `source` is empty for fresh weights.
TrialData PrepareNewData(const v1::Job& job, const Pretrained& source);

// Throws InputError unless the data is what the checkpoint's trial has been training on.
TrialData PrepareDataAgain(const v1::Job& job, const Checkpoint& stored);

}  // namespace ttq
