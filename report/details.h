#pragma once

#include <nlohmann/json.hpp>
#include <span>

#include "formats/ttq/model_file.h"
#include "ttq/v1/trial.pb.h"

// What the report shows of a single trial, thinned out to what a figure can show.
namespace ttq {

// "loss" and "error", each a list of [epoch, value], and "layers", each with its "name" and a list of
// [epoch, Wp, Wn, negative, zero, positive].
nlohmann::ordered_json HistoryForReport(std::span<const v1::MetricsRow> rows);

// For each quantized convolution with a window: its "name" and "shape", and the "signs" of its first "filters" and
// "inputs", as the letters -, 0 and +.
nlohmann::ordered_json KernelsForReport(const Model& model);

}  // namespace ttq
