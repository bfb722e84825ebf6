#pragma once

#include "formats/onnx/call.h"
#include "formats/onnx/writer.h"

// What ONNX files ask of an operator. ops/NAME/onnx.cc answers with two functions: AddImports adds a rule for each of
// ONNX's operators that becomes it, and Export writes one node.
namespace ttq::ops {

using onnx_export::Attributes;
using onnx_export::ExportCall;
using onnx_export::Integers;
using onnx_export::Names;
using onnx_export::Writer;
using onnx_export::Written;
using onnx_import::Call;
using onnx_import::Rules;
using onnx_import::Sizes;
using onnx_import::Value;

}  // namespace ttq::ops
