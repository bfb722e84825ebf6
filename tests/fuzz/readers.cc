#include "tests/fuzz/readers.h"

#include <zlib.h>

#include <algorithm>
#include <fstream>
#include <map>

#include "base/bytes.h"
#include "base/sealed_file.h"
#include "data/data_set.h"
#include "data/formats/cifar_pickle.h"
#include "data/image/decode.h"
#include "data/image/resample.h"
#include "formats/onnx/export.h"
#include "formats/onnx/import.h"
#include "formats/torch/safetensors.h"
#include "formats/torch/torch_file.h"
#include "formats/torch/weight_sets.h"
#include "formats/ttq/model_file.h"
#include "formats/ttq/summary.h"
#include "graph/graph.h"
#include "runtime/session.h"
#include "spec/spec_file.h"

namespace ttq {
namespace {

// Without WriteFile's sync to disk, which would take most of the time.
fs::path Scratch(const std::string& name, std::string_view bytes) {
  static const TempFolder kFolder;
  std::ofstream(kFolder.path() / name, std::ios::binary) << bytes;
  return kFolder.path() / name;
}

// Two parts, after two bytes with the length of the first.
std::pair<std::string_view, std::string_view> TwoParts(std::string_view bytes) {
  ByteReader reader(bytes, "input");
  const std::string_view first = reader.Take(reader.Number<uint16_t>());
  return {first, reader.rest()};
}

void ReadSaved(SavedTensors saved) {
  for (const SavedTensor& tensor : saved.list) tensor.read();
  TakeWeights(std::move(saved), {.arch = "resnet8"}, "input");
}

void ReadPickle(std::string_view bytes) {
  if (IsTorchFile(bytes)) {
    ReadSaved(ParseTorchFile(bytes, "input"));
  } else if (bytes.find("label_names") != std::string_view::npos) {
    ParseCifarPickleClasses(bytes, "input");
  } else {
    ParseCifarPickle(bytes, "input");
  }
}

void ReadOnnx(std::string_view bytes) {
  const Pretrained network = ImportOnnx(bytes, "input");
  try {
    CheckWeightsFit(network.tensors, network.info.graph(), "it");
  } catch (const InputError& error) {
    throw Error("The import gave a broken network: {}", error.what());
  }
}

void ReadIdxFiles(std::string_view bytes) {
  const auto [labels, images] = TwoParts(bytes);
  Scratch("train-labels-idx1-ubyte", labels);
  Scratch("t10k-labels-idx1-ubyte", labels);
  Scratch("train-images-idx3-ubyte", images);
  ReadDataSet(Scratch("t10k-images-idx3-ubyte", images).parent_path()).train.Fingerprint();
}

std::string Sealed(std::string_view header, std::string_view payload) {
  uLongf size = compressBound(header.size());
  std::string packed(size, '\0');
  compress2(reinterpret_cast<Bytef*>(packed.data()), &size, reinterpret_cast<const Bytef*>(header.data()),
            header.size(), 0);
  std::string file = "\x89TTQ\r\n\x1A\n";
  for (const uint32_t number : {size_t{1}, size, header.size()}) AppendNumber(file, number);
  AppendNumber(file, payload.size());
  file.append(packed, 0, size).append(payload);
  AppendNumber(file, Crc32(file));
  return file;
}

bool IsQuickToRun(const v1::Graph& graph) {
  const auto is_narrow = [](const v1::Window& window) {
    return window.padding().before() + window.padding().after() < 64;
  };
  return std::ranges::all_of(InferShapes(graph),
                             [](const v1::Shape& shape) { return CountElements(shape) < 1 << 14; }) &&
         std::ranges::all_of(graph.nodes(), [&](const v1::Node& node) {
           return is_narrow(node.conv().height()) && is_narrow(node.conv().width());
         });
}

// No mutation of a whole file passes its checksum, so any other input is a header and a payload to be sealed.
void ReadModel(std::string_view bytes) {
  if (IsModelFile(bytes)) {
    Summarize(ParseModelFile(bytes, "input"));
    return;
  }
  const auto [header, payload] = TwoParts(bytes);
  bool is_small = false;
  // A few bytes of zeros are a valid layer of any size up to the limit on weights, which takes seconds.
  if (v1::ModelHeader parsed; parsed.ParseFromString(std::string(header))) {
    for (const TensorSpec& tensor : ListTensors(parsed.info().graph())) {
      if (CountElements(tensor.shape) > 1 << 20) return;
    }
    is_small = IsQuickToRun(parsed.info().graph());
  }
  const ParsedModel parsed = ParseModelFile(Sealed(header, payload), "input");
  Summarize(parsed);
  ExportOnnx(FoldBatchNorm(parsed.model), /*dense=*/false);
  if (!is_small) return;
  for (const auto precision : {runtime::Precision::kFloat, runtime::Precision::kInt8}) {
    const runtime::Program program(parsed.model, "input", precision);
    std::vector<float> logits(program.output_size());
    runtime::Session(program, 1).Run(std::vector<uint8_t>(program.input_size(), 200).data(), 1, logits.data());
  }
}

void ReadImage(std::string_view bytes) {
  const Image image = DecodeImage(bytes, 8);
  const auto whole = [](int64_t size) {
    return Sampling{.origin = 0, .step = static_cast<double>(size) / 5, .count = 5};
  };
  WithChannels(Resample(image, {.rows = whole(image.size.height), .columns = whole(image.size.width)}), 3);
}

}  // namespace

bool TryReader(std::string_view name, std::string_view bytes) {
  static const std::map<std::string_view, void (*)(std::string_view)> kReaders = {
      {"pickle", ReadPickle},
      {"safetensors", [](std::string_view input) { ReadSaved(ParseSafetensors(input, "input")); }},
      {"onnx", ReadOnnx},
      {"idx", ReadIdxFiles},
      {"ttq", ReadModel},
      {"experiment", [](std::string_view input) { LoadSpecFile(Scratch("input.yaml", input)); }},
      {"image", ReadImage},
  };
  try {
    kReaders.at(name)(bytes);
    return true;
  } catch (const InputError&) {
    return false;
  }
}

}  // namespace ttq
