#include "model/teacher_file.h"

#include <algorithm>

#include "base/error.h"
#include "base/text.h"
#include "model/onnx/import.h"

namespace ttq {

bool IsOnnxName(const std::string& name) { return Lower(name).ends_with(".onnx"); }

Pretrained ParseTeacher(std::string_view bytes, const v1::Spec& trial) {
  const std::string& name = trial.distill().teacher();
  Pretrained teacher =
      IsOnnxName(name) ? ImportOnnx(bytes, name, trial.data().image_size()) : ParseWeightsFile(bytes, name);
  if (!teacher.info.has_graph() && !trial.distill().has_arch()) {
    throw InputError("{} holds only weights. Name their network as distill.arch.", name);
  }
  return teacher;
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
  if (!std::ranges::equal(teacher.info.classes(), student.classes()) &&
      std::ranges::is_permutation(teacher.info.classes(), student.classes())) {
    throw InputError("The teacher {} has this data's classes in another order.", teacher.name);
  }
  return std::move(network.graph);
}

}  // namespace ttq
