#pragma once

#include "worker/trainer/start/start.h"

// The passes that take each layer from how its origin quantized it to how the trial does.
namespace ttq {

// Where a latent layer cannot go on under the trial's settings, leaves it its quantized values, which the rest of the
// network is tuned to. One that can go on loses its scales if quant.scale_init asks for new ones.
void AdaptLatentLayers(Start& start, const StartContext& context);

// Where a layer that holds quantized values can go on, finds latent weights and scales that give the same values.
void RestartQuantizedLayers(Start& start, const StartContext& context);

// TTQ's values may be near 1, and behind batch norm such large latent weights would hardly move. This gives the layers
// that still hold quantized values He's size, and keeps the outputs as they were.
void ShrinkQuantizedLayers(Start& start, const StartContext& context);

// Leaves exactly the layers that the trial quantizes latent. Those that are not yet count as float ones.
void StartQuantizers(Start& start, const StartContext& context);
// The same for weights outside a trial.
Weights WithQuantizers(Weights weights, const v1::Spec& spec);

// Does nothing unless the tensor is a latent weight.
void ReplaceLatentByValues(Weights& weights, const std::string& name);

}  // namespace ttq
