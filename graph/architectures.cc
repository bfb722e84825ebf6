#include "graph/architectures.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "base/error.h"
#include "base/text.h"
#include "graph/builder.h"

namespace ttq {
namespace {

constexpr int kDeepestResNet = 1202;
constexpr std::string_view kAlexNet = "alexnet";
constexpr std::string_view kPreActivation = "preact-";

struct ImageNetResNet {
  std::string_view name;
  std::array<int, 4> blocks;
  bool bottleneck;
  int64_t width;
};

constexpr auto kImageNetResNets = std::to_array<ImageNetResNet>({
    {.name = "resnet18", .blocks = {2, 2, 2, 2}, .bottleneck = false, .width = 64},
    {.name = "resnet18b", .blocks = {2, 2, 2, 2}, .bottleneck = false, .width = 96},
    {.name = "resnet34", .blocks = {3, 4, 6, 3}, .bottleneck = false, .width = 64},
    {.name = "resnet50", .blocks = {3, 4, 6, 3}, .bottleneck = true, .width = 64},
    {.name = "resnet101", .blocks = {3, 4, 23, 3}, .bottleneck = true, .width = 64},
    {.name = "resnet152", .blocks = {3, 8, 36, 3}, .bottleneck = true, .width = 64},
});

const ImageNetResNet* FindImageNetResNet(std::string_view name) {
  const auto* found = std::ranges::find(kImageNetResNets, name, &ImageNetResNet::name);
  return found == kImageNetResNets.end() ? nullptr : found;
}

struct Transformer {
  std::string_view name;
  int64_t image_size;
  int64_t patch_size;
  int64_t width;
  int blocks;
  int64_t heads;
  int64_t hidden;
};

constexpr auto kTransformers = std::to_array<Transformer>({
    {.name = "cifar-vit", .image_size = 32, .patch_size = 4, .width = 128, .blocks = 6, .heads = 4, .hidden = 256},
    {.name = "vit-tiny", .image_size = 224, .patch_size = 16, .width = 192, .blocks = 12, .heads = 3, .hidden = 768},
    {.name = "vit-small", .image_size = 224, .patch_size = 16, .width = 384, .blocks = 12, .heads = 6, .hidden = 1536},
    {.name = "vit-base", .image_size = 224, .patch_size = 16, .width = 768, .blocks = 12, .heads = 12, .hidden = 3072},
});

std::string LettersOf(std::string_view name) {
  std::string word = Lower(Trim(name));
  std::erase_if(word, [](char letter) { return letter == '-' || letter == '_' || letter == ' '; });
  return word;
}

const Transformer* FindTransformer(std::string_view name) {
  const auto* found =
      std::ranges::find(kTransformers, LettersOf(name), [](const Transformer& it) { return LettersOf(it.name); });
  return found == kTransformers.end() ? nullptr : found;
}

// Of a name that ends in "resnet" and a depth of 6n+2. Else 0.
int BlocksPerStage(std::string_view name) {
  constexpr std::string_view kWord = "resnet";
  const size_t start = name.find(kWord);
  int depth = 0;
  if (start == std::string_view::npos) return 0;
  if (std::from_chars(name.begin() + start + kWord.size(), name.end(), depth).ptr != name.end()) return 0;
  return depth >= 8 && depth <= kDeepestResNet && depth % 6 == 2 ? (depth - 2) / 6 : 0;
}

v1::Window Centered(int64_t size, int64_t stride = 1) { return MakeWindow(size, stride, size / 2, size / 2); }

// A convolution and its batch norm, named as "layer1.0.conv2" and "layer1.0.bn2" are.
int ConvNorm(GraphBuilder& net, const std::string& block, int number, int input, int64_t channels,
             const v1::Window& window, int64_t groups = 1) {
  return net.BatchNorm(fmt::format("{}bn{}", block, number),
                       net.Conv(fmt::format("{}conv{}", block, number), input, channels, window, groups));
}

std::string BlockName(int stage, int block) { return fmt::format("layer{}.{}.", stage + 1, block); }

// With zeros, half before and half after.
int DoubleChannels(GraphBuilder& net, int input) {
  v1::Node node;
  node.mutable_pad()->mutable_channels()->set_before(net.ShapeOf(input).channels() / 2);
  node.mutable_pad()->mutable_channels()->set_after(net.ShapeOf(input).channels() / 2);
  return net.Append(node, {input});
}

int EverySecondPixel(GraphBuilder& net, int input) {
  v1::Node node;
  v1::Slice& slice = *node.mutable_slice();
  slice.mutable_height()->set_end(net.ShapeOf(input).height());
  slice.mutable_height()->set_step(2);
  slice.mutable_width()->set_end(net.ShapeOf(input).width());
  slice.mutable_width()->set_step(2);
  return net.Append(node, {input});
}

int AverageOfFour(GraphBuilder& net, int input) {
  v1::Node node;
  *node.mutable_average_pool()->mutable_height() = MakeWindow(2, 2, 0, net.ShapeOf(input).height() % 2);
  *node.mutable_average_pool()->mutable_width() = MakeWindow(2, 2, 0, net.ShapeOf(input).width() % 2);
  return net.Append(node, {input});
}

// He et al.'s.
int PostActivationBlock(GraphBuilder& net, const std::string& name, int x, int64_t width, bool halves) {
  int y = net.Relu(ConvNorm(net, name, 1, x, width, Centered(3, halves ? 2 : 1)));
  y = ConvNorm(net, name, 2, y, width, Centered(3));
  return net.Relu(net.Add(y, halves ? DoubleChannels(net, EverySecondPixel(net, x)) : x));
}

// The paper's. The first block's input has just been normalized, so it has no bn1.
int PreActivationBlock(GraphBuilder& net, const std::string& name, int x, int64_t width, bool halves) {
  int y = name == BlockName(0, 0) ? x : net.Relu(net.BatchNorm(name + "bn1", x));
  y = net.Relu(net.BatchNorm(name + "bn2", net.Conv(name + "conv1", y, width, Centered(3, halves ? 2 : 1))));
  y = net.Conv(name + "conv2", y, width, Centered(3));
  return net.Add(y, halves ? DoubleChannels(net, AverageOfFour(net, x)) : x);
}

// The shortcuts have no weights.
void BuildCifarResNet(GraphBuilder& net, int blocks, bool pre_activation, int64_t classes) {
  const auto add_block = pre_activation ? PreActivationBlock : PostActivationBlock;
  int x = net.Relu(ConvNorm(net, "", 1, GraphBuilder::kInput, 16, Centered(3)));
  for (int stage = 0; stage < 3; ++stage) {
    for (int block = 0; block < blocks; ++block) {
      x = add_block(net, BlockName(stage, block), x, int64_t{16} << stage, stage > 0 && block == 0);
    }
  }
  if (pre_activation) x = net.Relu(net.BatchNorm("bn2", x));
  net.Linear("linear", net.GlobalAveragePool(x), classes, /*bias=*/true);
}

int ImageNetBlock(GraphBuilder& net, const std::string& name, int x, int64_t width, int64_t stride, bool bottleneck) {
  int y = net.Relu(ConvNorm(net, name, 1, x, width, bottleneck ? Centered(1) : Centered(3, stride)));
  y = ConvNorm(net, name, 2, y, width, Centered(3, bottleneck ? stride : 1));
  if (bottleneck) y = ConvNorm(net, name, 3, net.Relu(y), 4 * width, Centered(1));
  if (const int64_t channels = net.ShapeOf(y).channels(); stride > 1 || channels != net.ShapeOf(x).channels()) {
    x = net.BatchNorm(name + "downsample.1", net.Conv(name + "downsample.0", x, channels, Centered(1, stride)));
  }
  return net.Relu(net.Add(y, x));
}

void BuildImageNetResNet(GraphBuilder& net, const ImageNetResNet& design, int64_t classes) {
  int x =
      net.MaxPool(net.Relu(ConvNorm(net, "", 1, GraphBuilder::kInput, design.width, Centered(7, 2))), Centered(3, 2));
  for (int stage = 0; stage < std::ssize(design.blocks); ++stage) {
    for (int block = 0; block < design.blocks[stage]; ++block) {
      x = ImageNetBlock(net, BlockName(stage, block), x, design.width << stage, stage > 0 && block == 0 ? 2 : 1,
                        design.bottleneck);
    }
  }
  net.Linear("fc", net.GlobalAveragePool(x), classes, /*bias=*/true);
}

// DoReFa-Net's variant, which the paper uses: batch norm, and no dropout.
void BuildAlexNet(GraphBuilder& net, int64_t classes) {
  // TensorFlow's "same" padding puts an odd pixel after.
  const auto pool_same = [&net](int x) {
    v1::Node node;
    *node.mutable_max_pool()->mutable_height() = MakeWindow(3, 2, net.ShapeOf(x).height() % 2, 1);
    *node.mutable_max_pool()->mutable_width() = MakeWindow(3, 2, net.ShapeOf(x).width() % 2, 1);
    return net.Append(node, {x});
  };
  int x = net.Relu(net.Conv("conv1", GraphBuilder::kInput, 96, MakeWindow(12, 4, 0, 0)));
  x = net.Relu(pool_same(ConvNorm(net, "", 2, x, 256, Centered(5), 2)));
  x = net.Relu(pool_same(ConvNorm(net, "", 3, x, 384, Centered(3))));
  x = net.Relu(ConvNorm(net, "", 4, x, 384, Centered(3), 2));
  x = net.Relu(net.MaxPool(ConvNorm(net, "", 5, x, 256, Centered(3), 2), MakeWindow(3, 2, 0, 0)));
  x = net.Relu(net.BatchNorm("bn6", net.Linear("fc1", x, 4096, /*bias=*/false)));
  x = net.Relu(net.BatchNorm("bn7", net.Linear("fc2", x, 4096, /*bias=*/false)));
  net.Linear("fc3", x, classes, /*bias=*/true);
}

int TransformerBlock(GraphBuilder& net, const std::string& name, int x, const Transformer& design) {
  v1::Node attention;
  attention.mutable_attention()->set_heads(design.heads);
  attention.mutable_attention()->set_scale(
      std::sqrt(static_cast<float>(design.heads) / static_cast<float>(design.width)));
  v1::Node gelu;
  gelu.mutable_activation()->set_function(v1::FUNCTION_GELU);
  int y = net.Pointwise(name + "attn.qkv", net.LayerNorm(name + "norm1", x), 3 * design.width);
  x = net.Add(x, net.Pointwise(name + "attn.proj", net.Append(attention, {y}), design.width));
  y = net.Pointwise(name + "mlp.fc1", net.LayerNorm(name + "norm2", x), design.hidden);
  return net.Add(x, net.Pointwise(name + "mlp.fc2", net.Append(gelu, {y}), design.width));
}

// Dosovitskiy et al.'s, under timm's names.
void BuildTransformer(GraphBuilder& net, const Transformer& design, int64_t classes) {
  int x = net.Conv("patch_embed.proj", GraphBuilder::kInput, design.width,
                   MakeWindow(design.patch_size, design.patch_size, 0, 0));
  net.NodeOf(x).mutable_conv()->set_bias(true);
  v1::Node node;
  node.mutable_flatten_pixels();
  x = net.Append(node, {x});
  node.mutable_insert_tokens()->set_count(1);
  x = net.Append(node, {x}, "cls_token");
  node.mutable_position_embedding();
  x = net.Append(node, {x}, "pos_embed");
  for (int block = 0; block < design.blocks; ++block) {
    x = TransformerBlock(net, fmt::format("blocks.{}.", block), x, design);
  }
  node.mutable_slice()->mutable_width()->set_end(1);
  node.mutable_slice()->mutable_width()->set_step(1);
  net.Linear("head", net.LayerNorm("norm", net.Append(node, {x})), classes, /*bias=*/true);
}

}  // namespace

std::string CanonicalArchitecture(std::string_view name) {
  if (const Transformer* design = FindTransformer(name)) return std::string(design->name);
  std::string word = LettersOf(name);
  if (word == kAlexNet || FindImageNetResNet(word) != nullptr) return word;
  if (const int blocks = BlocksPerStage(word); blocks > 0) {
    const std::string plain = fmt::format("resnet{}", (6 * blocks) + 2);
    if (word == "preact" + plain) return std::string(kPreActivation) + plain;
    // 50 and 152 are 6n+2 too, but to most people they name the ImageNet networks.
    if (word == plain || word == "cifar" + plain) return (FindImageNetResNet(plain) == nullptr ? "" : "cifar-") + plain;
  }
  throw InputError(
      "must be a CIFAR ResNet of depth 6n+2 (resnet8, resnet14, resnet20 and so on to resnet{}, or preact-resnet20 and "
      "its kin), resnet18, resnet18b, resnet34, resnet50, resnet101, resnet152, alexnet, cifar-vit, vit-tiny, "
      "vit-small or vit-base. Bring any other network "
      "as model.onnx",
      kDeepestResNet);
}

bool IsTransformer(std::string_view name) { return FindTransformer(name) != nullptr; }

int64_t UsualImageSize(std::string_view name) {
  if (const Transformer* design = FindTransformer(name)) return design->image_size;
  return name == kAlexNet || FindImageNetResNet(name) != nullptr ? 224 : 32;
}

bool TakesAnySize(std::string_view name) { return name != kAlexNet; }

v1::Graph BuildArchitecture(std::string_view name, const v1::Shape& input, int64_t classes) {
  const std::string canonical = CanonicalArchitecture(name);
  GraphBuilder net(input);
  try {
    if (canonical == kAlexNet) {
      BuildAlexNet(net, classes);
    } else if (const Transformer* transformer = FindTransformer(canonical)) {
      BuildTransformer(net, *transformer, classes);
    } else if (const ImageNetResNet* design = FindImageNetResNet(canonical)) {
      BuildImageNetResNet(net, *design, classes);
    } else {
      BuildCifarResNet(net, BlocksPerStage(canonical), canonical.starts_with(kPreActivation), classes);
    }
  } catch (const InputError& error) {
    throw InputError("{} cannot take images of {}x{}: at one of its layers, {}. Change data.image_size.", canonical,
                     input.height(), input.width(), error.what());
  }
  return net.graph();
}

}  // namespace ttq
