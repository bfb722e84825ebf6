#include "data/prepare.h"

#include <algorithm>
#include <cmath>

#include "base/error.h"
#include "base/text.h"
#include "data/check.h"
#include "data/sample_order.h"

namespace ttq {
namespace {

constexpr int64_t kImagesForSize = 100;
constexpr int64_t kImagesForMean = 500;

// Of a data set with a test set, that set. Its classes go by the training set's own names, or else by the given ones.
Examples ValidationFrom(DataSet other, const DataSet& data, const Labelling& labelling) {
  Examples examples = std::move(other.test.size() > 0 ? other.test : other.train);
  const NameMatch by_own = MatchNames(other.classes, data.classes);
  const NameMatch by_given = MatchNames(other.classes, labelling.classes);
  for (Examples::Item& item : examples.items) {
    const int32_t own = by_own.places[item.label];
    const int32_t output = own == NameMatch::kNowhere ? by_given.places[item.label] : labelling.outputs[own];
    if (output == NameMatch::kNowhere) {
      throw InputError("data.validation has the class {}, which the training set lacks.", other.classes[item.label]);
    }
    item.label = output;
  }
  return examples;
}

void CheckValidationIsApart(const fs::path& validation_folder, const fs::path& folder, const DataSet& data) {
  for (const auto& [name, examples] : {std::pair("test", &data.test), {"training", &data.train}}) {
    const fs::path first_file = examples->images->NameOf(examples->items.front().image);
    std::error_code missing;
    if (fs::equivalent(validation_folder, folder, missing) ||
        fs::equivalent(validation_folder, folder / *first_file.begin(), missing)) {
      throw InputError(
          "data.validation is {}, which is the {} set already. To take a part of that, give a share, such as 0.5.",
          validation_folder.string(), name);
    }
  }
}

Examples SplitOff(Examples& examples, double share, uint64_t seed, std::string_view purpose) {
  Examples taken = examples.TakeShare(share, seed);
  if (taken.size() == 0) {
    throw InputError("No {} set can be split off, since each class has only one image to take it from.", purpose);
  }
  return taken;
}

// Calls `visit` with up to `count` examples while it returns true. Training reports the unreadable ones.
void VisitSample(const Examples& examples, int64_t count, const auto& visit) {
  count = std::min(count, examples.size());
  std::string problem;
  bool has_read = false;
  for (int64_t i = 0; i < count; ++i) {
    try {
      // Shuffled, since even steps could fall on one class.
      if (!visit(count == examples.size() ? i : ExampleAt(0, examples.size(), i))) return;
      has_read = true;
    } catch (const InputError& error) {
      problem = error.what();
    }
  }
  if (!has_read) throw InputError("None of {} is readable. {}", Count(count, "training image"), problem);
}

void MeasureNormalization(const DataSet& data, const Transform& transform, v1::Preprocessing& preprocessing) {
  const int64_t channels = transform.size.channels;
  const bool is_cheap = !data.traits.is_encoded && data.train.Read(0).size.HasSidesOf(transform.size);
  std::vector<uint64_t> sums(channels);
  std::vector<uint64_t> squares(channels);
  double count = 0;
  VisitSample(data.train, is_cheap ? data.train.size() : kImagesForMean, [&](int64_t index) {
    const Image image = transform.ForEvaluation(data.train, index);
    for (int64_t channel = 0; channel < channels; ++channel) {
      uint64_t sum = 0;
      uint64_t square = 0;
      for (int64_t i = channel; i < std::ssize(image.pixels); i += channels) {
        const uint64_t pixel = image.pixels[i];
        sum += pixel;
        square += pixel * pixel;
      }
      sums[channel] += sum;
      squares[channel] += square;
    }
    count += static_cast<double>(image.size.height * image.size.width);
    return true;
  });
  for (int64_t channel = 0; channel < channels; ++channel) {
    const double mean = static_cast<double>(sums[channel]) / count;
    const double variance = (static_cast<double>(squares[channel]) / count) - (mean * mean);
    preprocessing.add_mean(mean / 255);
    // A constant channel must not be divided by zero.
    preprocessing.add_std(variance > 1e-6 ? std::sqrt(variance) / 255 : 1);
  }
}

google::protobuf::RepeatedField<double> ForEachChannel(google::protobuf::RepeatedField<double> values, int64_t channels,
                                                       std::string_view key) {
  if (values.size() == 1) values.Resize(static_cast<int>(channels), double{values[0]});
  if (values.size() != channels) {
    throw InputError("{} has {} numbers, but the images have {}.", key, values.size(), Count(channels, "channel"));
  }
  return values;
}

}  // namespace

SourceData ReadSourceData(const fs::path& folder, const fs::path& validation_folder, const v1::DataSpec& spec,
                          bool of_first_release) {
  const ReadOptions options{.classes = {spec.classes().begin(), spec.classes().end()},
                            .of_first_release = of_first_release};
  SourceData source{.folder = folder, .main = ReadDataSet(folder, options), .validation_folder = validation_folder};
  if (source.main.traits.has_class_folders && source.main.classes.size() < 2) {
    throw InputError("{} has images of only one class. Make a folder for each class.", folder.string());
  }
  if (!validation_folder.empty()) source.validation = ReadDataSet(validation_folder, options);
  return source;
}

DataSet PrepareData(SourceData source, const v1::DataSpec& spec, const Labelling& labelling) {
  DataSet data = std::move(source.main);
  const auto seed = static_cast<uint64_t>(spec.split_seed());
  if (data.test.size() == 0) {
    data.unsplit_fingerprint = data.train.Fingerprint();
    data.test = SplitOff(data.train, spec.has_test_share() ? spec.test_share() : kUsualTestShare, seed, "test");
    data.WarnIfTestLacksClasses();
  }
  for (Examples* examples : {&data.train, &data.test, &data.validation}) examples->Relabel(labelling.outputs);
  if (source.validation) {
    CheckValidationIsApart(source.validation_folder, source.folder, data);
    for (const std::string& warning : source.validation->warnings) {
      data.warnings.push_back("data.validation: " + warning);
    }
    data.validation = ValidationFrom(*std::move(source.validation), data, labelling);
  }
  if (spec.has_validation_share()) {
    Examples& origin = spec.validation_from() == v1::ORIGIN_TEST ? data.test : data.train;
    data.validation = SplitOff(origin, spec.validation_share(), ~seed, "validation");
  }
  if (spec.has_train_limit()) data.train.KeepFirst(spec.train_limit());
  if (spec.has_test_limit()) {
    data.test.KeepFirst(spec.test_limit());
    data.validation.KeepFirst(spec.test_limit());
  }
  data.classes = labelling.classes;
  std::ranges::copy(labelling.warnings, std::back_inserter(data.warnings));
  if (const std::optional<std::string> warning = WarnIfAllAlike(data)) data.warnings.push_back(*warning);
  return data;
}

std::optional<ImageSize> CommonSize(const DataSet& data) {
  std::optional<ImageSize> common;
  VisitSample(data.train, kImagesForSize, [&](int64_t index) {
    const ImageSize size = data.train.Read(index).size;
    common = common.value_or(size).HasSidesOf(size) ? std::optional(size) : std::nullopt;
    return common.has_value();
  });
  // One grey file says nothing about the next.
  if (common && data.traits.is_encoded) common->channels = 3;
  return common;
}

Transform ChooseTransform(const DataSet& data, const v1::DataSpec& spec, ImageSize input,
                          const v1::Preprocessing& inherited) {
  const int64_t side = std::min(input.height, input.width);
  Transform transform{.size = input,
                      .resize = data.traits.is_encoded ? ((8 * side) + 3) / 7 : side,
                      .crop = spec.crop(),
                      .flip = spec.has_flip() ? spec.flip() : data.traits.flips};
  if (inherited.resize() >= side) {
    transform.resize = inherited.resize();
    transform.keep_aspect = inherited.keep_aspect();
  }
  if (spec.has_resize()) transform.resize = spec.resize();
  if (spec.has_keep_aspect()) transform.keep_aspect = spec.keep_aspect();
  if (transform.resize < side) {
    throw InputError("data.resize is {}, but must be at least the image size, {}.", transform.resize, side);
  }

  // Images that have the size already leave a random crop no room.
  const bool pads =
      data.traits.pads || (data.traits.is_encoded && CommonSize(data).value_or(ImageSize()).HasSidesOf(input));
  if (pads && spec.crop() == v1::CROP_RANDOM) transform.crop_padding = side / 8;
  if (spec.has_crop_padding()) transform.crop_padding = spec.crop_padding();
  return transform;
}

v1::Preprocessing ChoosePreprocessing(const DataSet& data, const v1::DataSpec& spec, const Transform& transform,
                                      const v1::Preprocessing& inherited) {
  v1::Preprocessing preprocessing;
  preprocessing.set_resize(transform.resize);
  preprocessing.set_keep_aspect(transform.keep_aspect);
  const bool stated = !spec.mean().empty();
  if (stated || !inherited.mean().empty()) {
    *preprocessing.mutable_mean() =
        ForEachChannel(stated ? spec.mean() : inherited.mean(), transform.size.channels, "data.mean");
    *preprocessing.mutable_std() =
        ForEachChannel(stated ? spec.std() : inherited.std(), transform.size.channels, "data.std");
  } else {
    MeasureNormalization(data, transform, preprocessing);
  }
  return preprocessing;
}

}  // namespace ttq
