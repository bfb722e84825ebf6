#include "formats/exported.h"

#include <nlohmann/json.hpp>

#include "formats/way_back/by_names.h"
#include "formats/way_back/in_template.h"
#include "formats/way_back/settle.h"
#include "formats/way_back/template.h"

namespace ttq {

std::map<std::string, std::string> ExportedFacts(const v1::ModelInfo& info) {
  const auto list = [](const auto& items) { return nlohmann::json(std::vector(items.begin(), items.end())).dump(); };
  const v1::Preprocessing& preprocessing = info.preprocessing();
  return {{"mean", list(preprocessing.mean())},
          {"std", list(preprocessing.std())},
          {"resize", std::to_string(preprocessing.resize())},
          {"keep_aspect", preprocessing.keep_aspect() ? "true" : "false"},
          {"classes", list(info.classes())}};
}

ExportedWeights ExportSafetensors(const Model& model, const std::optional<TemplateFile>& original) {
  using namespace way_back;
  ExportedWeights exported;
  std::vector<Module> modules = ModulesOf(model);
  StoredTensors tensors;
  if (original) {
    Template keys = ReadTemplate(original->bytes, original->name, exported.warnings);
    PlaceInTemplate(modules, model.info, keys, exported.warnings);
    tensors = FillTemplate(std::move(keys), Settle(std::move(modules), model.info.graph()), exported.warnings);
  } else {
    PlaceByNames(modules, model.info, exported.warnings);
    for (const Piece& piece : Settle(std::move(modules), model.info.graph())) {
      tensors[piece.key] = StoreAsFloat32(piece.tensor);
    }
  }
  std::map<std::string, std::string> facts = ExportedFacts(model.info);
  facts["format"] = "pt";
  exported.bytes = WriteSafetensors(tensors, facts);
  return exported;
}

}  // namespace ttq
