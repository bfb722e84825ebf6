#pragma once

#include "formats/onnx/call.h"

namespace ttq::onnx_import {

// Returns the graph of all that `output` depends on, with layers that share a weight tied, and leaves only its tensors
// in the weights.
//
// Exporters fold batch norm into the convolutions, which leaves filters of very different sizes, and one threshold
// would wipe out the small ones. So each convolution without batch norm gets filters of one size, and a folded batch
// norm that makes up for it. The outputs stay the same. A network with layer norm never had batch norm, and gets none.
v1::Graph FinishGraph(Import& import, int output);

}  // namespace ttq::onnx_import
