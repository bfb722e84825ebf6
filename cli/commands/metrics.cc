#include <fmt/core.h>

#include "cli/client.h"
#include "cli/commands/commands.h"
#include "cli/flags.h"
#include "cli/output/answers.h"
#include "cli/output/table.h"

namespace ttq {
namespace {

struct MetricsFlags {
  std::string trial;
  ClientFlags client;
  bool layers = false;
};

Table StepsTable(const std::vector<v1::MetricsRow>& rows) {
  Table table({">step", ">epoch", ">loss", ">train error %", ">lr", ">images/s", ">zeros %", ">test error %"});
  for (const v1::MetricsRow& row : rows) {
    table.Add({std::to_string(row.step()), fmt::format("{:.3f}", row.epoch()), fmt::format("{:.4f}", row.loss()),
               fmt::format("{:.2f}", row.train_error()), fmt::format("{:.2e}", row.lr()),
               fmt::format("{:.0f}", row.images_per_second()),
               row.has_sparsity() ? fmt::format("{:.1f}", 100 * row.sparsity()) : "",
               row.has_error() ? fmt::format("{:.2f}", row.error()) : ""});
  }
  return table;
}

Table LayersTable(const std::vector<v1::MetricsRow>& rows) {
  Table table({">step", "layer", ">Wp", ">Wn", ">delta", ">negative %", ">zero %", ">positive %"});
  for (const v1::MetricsRow& row : rows) {
    for (const v1::LayerMetrics& layer : row.layers()) {
      std::vector<std::string> cells = {std::to_string(row.step()), layer.name()};
      for (const double size : {layer.wp(), layer.wn(), layer.delta()}) cells.push_back(fmt::format("{:#.4g}", size));
      for (const double share : {layer.negative(), layer.zero(), layer.positive()}) {
        cells.push_back(fmt::format("{:.1f}", 100 * share));
      }
      table.Add(cells);
    }
  }
  return table;
}

int Run(const MetricsFlags& flags) {
  const std::vector<v1::MetricsRow> rows = Client(OpenCoordinator(flags.client)).Metrics(flags.trial);
  PrintListing(rows, flags.client.json, flags.layers ? LayersTable(rows) : StepsTable(rows),
               "The trial has taken no step.");
  return 0;
}

}  // namespace

Command MetricsCommand() {
  const auto flags = std::make_shared<MetricsFlags>();
  return {
      .name = "metrics",
      .about = "Print a trial's history, one row a step",
      .example = "metrics e1-t2 --layers",
      .arguments = {TrialArgument(flags->trial)},
      .flags = WithClientFlags(flags->client,
                               {{.names = "--layers",
                                 .into = &flags->layers,
                                 .about = "Tabulate each layer's Wp, Wn, threshold and shares; JSON always has them"}}),
      .run = [flags] { return Run(*flags); },
  };
}

}  // namespace ttq
