#pragma once

#include <set>

#include "graph/layer_rules.h"
#include "graph/state_dict.h"

// Brings a trial's first tensors into the form that its quantizers need.
namespace ttq {

// False for a trial that only evaluates.
bool Trains(const v1::Spec& spec);

// What a checkpoint calls a quantized weight's scales.
std::string ScalesName(const TensorSpec& weight);

// For each layer to quantize that has no scales yet, turns its float weights into latent ones and adds its scales.
StateDict StartQuantizing(const v1::Graph& graph, const v1::Spec& spec, StateDict tensors);

// Where a layer that was quantized as `before` cannot go on as `now`, replaces its latent weights and scales by its
// quantized weights, which the rest of the network is tuned to. Returns the names of those.
std::set<std::string> AdaptQuantizedLayers(const v1::Graph& graph, const v1::QuantSpec& before,
                                           const v1::QuantSpec& now, StateDict& tensors);

// For the `quantized` weights of a .ttq file, which were made as `before`: where a layer can go on as `now`, finds
// latent weights and scales that give the same values.
void RestartQuantizedLayers(const v1::Graph& graph, const v1::QuantSpec& before, const v1::QuantSpec& now,
                            const std::set<std::string>& quantized, StateDict& tensors);

// TTQ's values may be near 1, and behind batch norm such large latent weights would hardly move. This gives those of
// `quantized` that are still without scales He's size, and keeps the outputs as they were.
void ShrinkQuantizedLayers(const v1::Graph& graph, const std::set<std::string>& quantized, StateDict& tensors);

}  // namespace ttq
