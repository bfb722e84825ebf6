#pragma once

#include <span>
#include <string>
#include <vector>

#include "base/bytes.h"
#include "formats/ttq/model_file.h"
#include "graph/graph.h"

// Stores the tensors that are not quantized in 8, 16 or 32 bits. Rounding is apart from writing, so that a model can be
// evaluated and hashed as its file will hold it.
namespace ttq {

// Whether quant.float_bits allows fewer than 32.
bool RoundsFloats(const v1::Spec& spec);

// Rounds each tensor to the fewest bits that the model's quant.float_bits allows and that do not spoil it. Doing so
// again changes nothing. Batch norm must be folded first.
Model RoundFloats(Model model);

// Takes the smallest encoding that `float_bits` allows and that holds these very values, and names it in `encoding`.
std::string EncodeFloats(std::span<const float> values, const TensorSpec& spec, int float_bits,
                         v1::TensorEncoding& encoding);

// Throws InputError if the payload is too short, or if the encoding is none of floats that this version knows.
std::vector<float> DecodeFloats(ByteReader& payload, const TensorSpec& spec, const v1::TensorEncoding& encoding);

}  // namespace ttq
