#include "formats/checkpoint.h"

#include "base/bytes.h"
#include "base/sealed_file.h"
#include "graph/graph.h"

namespace ttq {
namespace {

constexpr SealedFormat kFormat = {.magic = "\x89TTC\r\n\x1A\n", .noun = "a checkpoint"};

}  // namespace

void WriteCheckpoint(const Checkpoint& checkpoint, const fs::path& path) {
  v1::CheckpointHeader header;
  *header.mutable_info() = checkpoint.info;
  header.set_train_fingerprint(checkpoint.train_fingerprint);
  header.set_test_fingerprint(checkpoint.test_fingerprint);
  header.mutable_unreadable()->Add(checkpoint.unreadable.begin(), checkpoint.unreadable.end());
  header.set_data_digest(checkpoint.data_digest);
  header.set_unevaluated_row(checkpoint.unevaluated_row);
  std::vector<std::string_view> payload;
  for (const auto& [name, tensor] : checkpoint.tensors) {
    v1::CheckpointTensor& entry = *header.add_tensors();
    entry.set_name(name);
    entry.mutable_shape()->Add(tensor.shape.begin(), tensor.shape.end());
    payload.push_back(AsBytes(tensor.values));
  }
  WriteSealedFile(path, kFormat, header.SerializeAsString(), payload);
}

Checkpoint ParseCheckpoint(std::string_view bytes, const std::string& name) {
  const Unsealed content = Unseal(bytes, kFormat, name);
  v1::CheckpointHeader header;
  if (!header.ParseFromString(content.header)) throw InputError("{} has a damaged header.", name);
  Checkpoint checkpoint{.info = header.info(),
                        .train_fingerprint = header.train_fingerprint(),
                        .test_fingerprint = header.test_fingerprint(),
                        .unreadable = {header.unreadable().begin(), header.unreadable().end()},
                        .data_digest = header.data_digest(),
                        .unevaluated_row = header.unevaluated_row()};
  ByteReader payload(content.payload, name);
  for (const v1::CheckpointTensor& entry : header.tensors()) {
    checkpoint.tensors[entry.name()] = {.shape = {entry.shape().begin(), entry.shape().end()},
                                        .values = payload.Numbers<float>(CountElements(AsSpan(entry.shape())))};
  }
  return checkpoint;
}

}  // namespace ttq
