#include "formats/teacher_file.h"

#include <algorithm>

#include "base/error.h"
#include "base/log.h"
#include "base/text.h"
#include "formats/class_names.h"
#include "formats/onnx/import.h"

namespace ttq {
namespace {

using Names = google::protobuf::RepeatedPtrField<std::string>;

// The outputs are compared by position. Names that have nothing in common say nothing against that.
void CheckSamePlaces(const std::string& teacher, const Names& theirs, const Names& ours) {
  const NameMatch match = MatchNames(std::vector(theirs.begin(), theirs.end()), std::vector(ours.begin(), ours.end()));
  for (int i = 0; i < theirs.size(); ++i) {
    if (match.places[i] == i || match.places[i] == NameMatch::kNowhere) continue;
    throw InputError(
        "The teacher {} has {}this data's classes in another order: {} is its output {}, but this trial's output {}. "
        "List the data's classes in the teacher's order as data.classes, or take another teacher.",
        teacher, match.FoundAll() ? "" : "some of ", theirs[i], i, match.places[i]);
  }
}

}  // namespace

bool IsOnnxName(const std::string& name) { return Lower(name).ends_with(".onnx"); }

Pretrained ParseTeacher(std::string_view bytes, const v1::Spec& trial) {
  const std::string& name = trial.distill().teacher();
  if (IsOnnxName(name)) return ImportOnnx(bytes, name, trial.data().image_size());
  return ParseWeightsFile(bytes, name,
                          {.arch = trial.distill().arch(),
                           .key = trial.distill().teacher_key(),
                           .arch_setting = "distill.arch",
                           .key_setting = "distill.teacher_key"});
}

std::string ArchitectureOfTeacher(const Pretrained& teacher, const v1::Spec& trial) {
  return teacher.info.has_graph() ? "" : trial.distill().arch();
}

v1::Graph FitTeacher(Pretrained& teacher, const v1::ModelInfo& student) {
  const std::string arch = ArchitectureOfTeacher(teacher, student.spec());
  const v1::Shape& input = student.graph().input();
  const v1::Shape own = teacher.Input(arch);
  if (own.channels() > 0 && own.channels() != input.channels()) {
    throw InputError("The teacher {} takes images with {}, but this trial's have {}.", teacher.name,
                     Count(own.channels(), "channel"), input.channels());
  }
  if (own.height() > 0 && (own.height() != input.height() || own.width() != input.width())) {
    throw InputError("The teacher {} takes {}x{} images, but this trial's are {}x{}. See data.image_size.",
                     teacher.name, own.width(), own.height(), input.width(), input.height());
  }
  FittedNetwork network = FitNetwork(teacher, arch, input, student.classes_size(), 0);
  if (network.has_new_last_layer) {
    throw InputError("The teacher {} has no last layer for this data's {} classes.", teacher.name,
                     student.classes_size());
  }
  if (!std::ranges::equal(teacher.info.classes(), student.classes())) {
    for (const Names* theirs : {&teacher.info.classes(), &teacher.info.source_classes()}) {
      for (const Names* ours : {&student.classes(), &student.source_classes()}) {
        CheckSamePlaces(teacher.name, *theirs, *ours);
      }
    }
  }
  const v1::DistillSpec& distill = student.spec().distill();
  if (distill.has_teacher_key()) log::Info("The teacher is the set {} of {}", distill.teacher_key(), teacher.name);
  for (const std::string& warning : teacher.warnings) log::Warning("{}", warning);
  return std::move(network.graph);
}

}  // namespace ttq
