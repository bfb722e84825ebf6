#pragma once

#include "formats/pretrained.h"
#include "ttq/v1/experiment.pb.h"

// The model that distill.teacher names. These throw InputError.
namespace ttq {

bool IsOnnxName(const std::string& name);

// The result has a graph, or else distill.arch is set.
Pretrained ParseTeacher(std::string_view bytes, const v1::Spec& trial);

// Returns the teacher's network, once it is known to take the student's images and to answer with its classes.
// Logs what was guessed in reading it.
v1::Graph FitTeacher(Pretrained& teacher, const v1::ModelInfo& student);

// distill.arch, or empty where the file has its own network.
std::string ArchitectureOfTeacher(const Pretrained& teacher, const v1::Spec& trial);

}  // namespace ttq
