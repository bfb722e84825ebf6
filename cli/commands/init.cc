#include "base/error.h"
#include "base/file.h"
#include "base/text.h"
#include "cli/commands/commands.h"

namespace ttq {
namespace {

struct InitFlags {
  std::string file;
};

constexpr std::string_view kExperiment =
    R"(# An experiment for ttq. `ttq keys` lists all keys. Paths start from this file's folder.

model:
  # A built-in network, such as resnet20, resnet18 or alexnet.
  arch: resnet8
  # Its trained float weights, from torch.save or safetensors:
  # init: weights.pth
  # Or, in place of both, your own network with its weights:
  # onnx: net.onnx

data:
  # A folder for each class, CIFAR or IDX. This one is Debian's package dataset-fashion-mnist.
  path: /usr/share/datasets/fashion-mnist
  # With trained weights, give the normalization that they were trained with:
  # mean: [0.485, 0.456, 0.406]
  # std: [0.229, 0.224, 0.225]

# Trains a float network first, which each trial starts from. Remove this if you have trained weights.
pretrain:
  epochs: 2

train:
  epochs: 1

# One trial for each value, of any key. This one is the share of the weights that become zero.
sweep:
  quant.sparsity: [0.4, 0.7, 0.9]

# To share each batch between several GPUs:
# resources:
#   ranks: 2
)";

int Run(const InitFlags& flags) {
  fs::path path = flags.file;
  if (path.empty() || fs::is_directory(path)) path /= "experiment.yaml";
  if (fs::exists(path)) throw InputError("{} exists already. Give another name.", path.string());
  WriteFile(path, kExperiment);
  const std::string name = Printable(ShellWord(path.string()));
  fmt::print("Wrote {0}. Edit it, and then: ttq run {0} --out results\n", name);
  return 0;
}

}  // namespace

Command InitCommand() {
  const auto flags = std::make_shared<InitFlags>();
  return {
      .name = "init",
      .about = "Write an experiment file to start from",
      .example = "init sweep.yaml",
      .arguments = {{.name = "FILE",
                     .into = &flags->file,
                     .about = "Its name (default: experiment.yaml)",
                     .is_required = false}},
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
