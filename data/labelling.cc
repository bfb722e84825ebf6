#include "data/labelling.h"

#include <algorithm>
#include <numeric>

#include "base/error.h"

namespace ttq {
namespace {

using Names = std::vector<std::string>;

Names ListOf(const google::protobuf::RepeatedPtrField<std::string>& names) { return {names.begin(), names.end()}; }

// The first release laid data.classes over the data's classes by position, and kept no record of those.
bool IsRenamedByFirstRelease(const v1::ModelInfo& info) {
  return !info.spec().data().classes().empty() && info.source_classes().empty();
}

Labelling OwnOrder(const DataSet& data) {
  Labelling labelling{.outputs = std::vector<int32_t>(data.classes.size()), .classes = data.classes};
  std::iota(labelling.outputs.begin(), labelling.outputs.end(), 0);
  return labelling;
}

Labelling Arranged(const DataSet& data, std::vector<int32_t> outputs, Names classes) {
  Names source(outputs.size());
  for (size_t label = 0; label < outputs.size(); ++label) source[outputs[label]] = data.classes[label];
  return {.outputs = std::move(outputs), .classes = std::move(classes), .source_classes = std::move(source)};
}

// "cat as Katze and dog as Hund", of the names that were not found.
std::string Pairs(const Names& names, const Names& others, const NameMatch& match) {
  Names pairs;
  for (size_t i = 0; i < names.size(); ++i) {
    if (match.places[i] == NameMatch::kNowhere) pairs.push_back(names[i] + " as " + others[i]);
  }
  return SomeNames(pairs);
}

Labelling BySpec(const DataSet& data, const Names& listed) {
  if (listed.empty()) return OwnOrder(data);
  if (listed.size() != data.classes.size()) {
    throw InputError("data.classes has {} names, but the data has {} classes: {}.", listed.size(), data.classes.size(),
                     SomeNames(data.classes));
  }
  Labelling by_position = Arranged(data, OwnOrder(data).outputs, listed);
  if (!data.traits.names_classes) return by_position;
  const NameMatch match = MatchNames(data.classes, listed);
  if (match.FoundAll()) return Arranged(data, match.places, listed);
  if (!match.IsInPlace()) {
    throw InputError(
        "data.classes lacks the data's {}, and has its other classes in another order. To set the order, list the "
        "data's own names. To rename classes, keep the data's order: {}.",
        SomeNames(match.Missing(data.classes)), SomeNames(data.classes));
  }
  by_position.warnings.push_back(
      fmt::format("data.classes renames classes by their position: {}.", Pairs(data.classes, listed, match)));
  return by_position;
}

// Whether the first release gave this data's classes each other's names.
bool WasMislabelled(const DataSet& data, const v1::ModelInfo& info) {
  return IsRenamedByFirstRelease(info) && data.traits.names_classes &&
         info.classes_size() == std::ssize(data.classes) &&
         !MatchNames(data.classes, ListOf(info.classes())).IsInPlace();
}

// The weights have learnt the data's order, so that stays.
Labelling WithRightNames(const DataSet& data) {
  Labelling labelling = Arranged(data, OwnOrder(data).outputs, data.classes);
  labelling.warnings.push_back(fmt::format(
      "An earlier release of ttq began this training, and did not put the classes into the order of data.classes. The "
      "model keeps the data's order and names: {}.",
      SomeNames(data.classes)));
  return labelling;
}

// For each output, the start's. Either side may have two lists of names, and the pair that agrees most counts.
NameMatch MatchStart(const Labelling& labelling, const v1::ModelInfo& start) {
  NameMatch best{.places = std::vector(labelling.classes.size(), NameMatch::kNowhere)};
  for (const Names& ours : {labelling.classes, labelling.source_classes}) {
    for (const Names& theirs : {ListOf(start.classes()), ListOf(start.source_classes())}) {
      NameMatch match = MatchNames(ours, theirs);
      // That two data sets both number their classes says nothing about them.
      const bool reorders = match.FoundAll() && ours.size() == theirs.size() && !match.IsInPlace();
      if (!reorders && (AreMereNumbers(ours) || AreMereNumbers(theirs))) continue;
      if (match.Found() > best.Found()) best = std::move(match);
    }
  }
  return best;
}

std::string PartialStartWarning(const Labelling& labelling, const v1::ModelInfo& start, const std::string& name) {
  const NameMatch& rows = labelling.start_rows;
  if (rows.FoundAll()) {
    return fmt::format("{} has {} classes. Its last layer keeps only the weights for the data's {}.", name,
                       start.classes_size(), rows.Found());
  }
  return fmt::format("{} does not know {}. The last layer starts fresh for that, and keeps its weights for the rest.",
                     name, SomeNames(rows.Missing(labelling.classes)));
}

constexpr std::string_view kMayBeMislabelled =
    "was made by an earlier release of ttq, which laid data.classes over the sorted folders. If those had the same "
    "names, its classes bear each other's names, and it must be trained again.";

}  // namespace

Labelling ChooseLabelling(const DataSet& data, const v1::DataSpec& spec, const v1::ModelInfo& start,
                          const std::string& start_name) {
  if (start.spec().data().path() == spec.path() && WasMislabelled(data, start)) return WithRightNames(data);
  Labelling labelling = BySpec(data, ListOf(spec.classes()));
  const Names known = ListOf(start.classes());
  if (known.empty()) return labelling;
  const NameMatch match = MatchStart(labelling, start);
  const bool same_count = known.size() == labelling.classes.size();
  if (match.Found() == 0) {
    if (same_count && !AreMereNumbers(known) && !AreMereNumbers(labelling.classes)) {
      labelling.warnings.push_back(
          fmt::format("{} knows none of the data's classes. Its last layer is kept, and takes them by position: {}.",
                      start_name, Pairs(labelling.classes, known, match)));
    }
    return labelling;
  }
  if (!same_count || !match.FoundAll()) {
    labelling.start_rows = match;
    labelling.warnings.push_back(PartialStartWarning(labelling, start, start_name));
  } else if (spec.classes().empty()) {
    if (known != data.classes || !match.IsInPlace()) labelling = Arranged(data, match.places, known);
  } else if (!match.IsInPlace()) {
    throw InputError(
        "{} has the classes in another order than data.classes: {}. List them so, or leave data.classes out.",
        start_name, SomeNames(known));
  }
  if (WasMislabelled(data, start)) labelling.warnings.push_back(fmt::format("{} {}", start_name, kMayBeMislabelled));
  return labelling;
}

Labelling ResumeLabelling(const DataSet& data, const v1::ModelInfo& info) {
  // With other classes, the caller finds other fingerprints.
  if (info.classes_size() != std::ssize(data.classes)) return OwnOrder(data);
  if (WasMislabelled(data, info)) return WithRightNames(data);
  if (IsRenamedByFirstRelease(info)) return Arranged(data, OwnOrder(data).outputs, ListOf(info.classes()));
  const NameMatch match = MatchNames(data.classes, ListOf(info.source_classes()));
  if (!match.FoundAll() || info.source_classes_size() != info.classes_size()) return OwnOrder(data);
  return Arranged(data, match.places, ListOf(info.classes()));
}

Labelling LabelForModel(const DataSet& data, const v1::ModelInfo& model, const std::string& path) {
  const Names known = ListOf(model.classes());
  const bool same_count = known.size() == data.classes.size();
  const bool is_old = IsRenamedByFirstRelease(model);
  Labelling labelling{.outputs = OwnOrder(data).outputs};
  if (is_old && same_count && !data.traits.names_classes) return labelling;

  NameMatch match = MatchNames(data.classes, known);
  if (model.source_classes_size() == model.classes_size()) {
    NameMatch by_source = MatchNames(data.classes, ListOf(model.source_classes()));
    if (by_source.Found() >= match.Found()) match = std::move(by_source);
  }
  if (match.FoundAll()) {
    labelling.outputs = match.places;
    if (is_old && !std::ranges::is_sorted(match.places)) {
      labelling.warnings.push_back(fmt::format("The model {}", kMayBeMislabelled));
    }
    return labelling;
  }
  if (!same_count || (match.Found() > 0 && !(is_old && match.IsInPlace()))) {
    throw InputError(
        "{} has {} classes, and the model {}. It does not know {}. Name each folder as a class of the model, or move "
        "it "
        "away. The model has {}.",
        path, data.classes.size(), known.size(), SomeNames(match.Missing(data.classes)), SomeNames(known));
  }
  if (!AreMereNumbers(data.classes)) {
    labelling.warnings.push_back(
        fmt::format("The model has no class {}, so the classes are matched by their order: {}.",
                    match.Missing(data.classes).front(), Pairs(data.classes, known, match)));
  }
  return labelling;
}

}  // namespace ttq
