#include "spec/storage.h"

#include "graph/architectures.h"

namespace ttq {
namespace {

// Their floats take 10 to 20 kB, and their published results are for 32 bits.
bool IsCifarResNet(const std::string& arch) { return !IsTransformer(arch) && UsualImageSize(arch) == 32; }

// Makes no empty section, since experiments are compared by their settings.
void FillGaps(const v1::QuantSpec& defaults, v1::Spec& spec) {
  if (defaults.has_float_bits() && !spec.quant().has_float_bits()) {
    spec.mutable_quant()->set_float_bits(defaults.float_bits());
  }
  if (defaults.has_depthwise() && !spec.quant().has_depthwise()) {
    spec.mutable_quant()->set_depthwise(defaults.depthwise());
  }
}

}  // namespace

void FillStorageDefaults(const v1::ModelSpec& network, v1::Spec& spec) {
  v1::QuantSpec defaults;
  if (!network.has_arch() || !IsCifarResNet(network.arch())) defaults.set_float_bits(8);
  // No built-in network has a depthwise layer.
  if (!network.has_arch()) defaults.set_depthwise(false);
  FillGaps(defaults, spec);
}

void InheritStorage(const v1::Spec& start, v1::Spec& spec) {
  if (start.quant().method() != v1::METHOD_NONE) {
    FillGaps(start.quant(), spec);
  } else {
    const bool names_network = start.model().network_case() != v1::ModelSpec::NETWORK_NOT_SET;
    FillStorageDefaults(names_network ? start.model() : spec.model(), spec);
  }
}

}  // namespace ttq
