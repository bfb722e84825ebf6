#include "cli/open_experiment.h"

#include "cli/output/warnings.h"

namespace ttq {

SpecFile OpenExperiment(const fs::path& path, std::span<const std::string> overrides) {
  SpecFile file = LoadSpecFile(path, overrides);
  for (const std::string& warning : file.warnings) Warn(warning);
  return file;
}

}  // namespace ttq
