#pragma once

#include "formats/ttq/model_file.h"
#include "worker/trainer/learn/feed.h"

namespace ttq {

// The range to give each of the model's values in int8, measured on these images in fp32.
v1::Calibration Calibrate(const Model& model, const BatchStream& batches, c10::Device device);

}  // namespace ttq
