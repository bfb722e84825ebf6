#pragma once

#include "coordinator/cluster/cluster.h"
#include "rpc/metrics_server.h"

namespace ttq {

// These keep the number of series bounded. The second is for each experiment.
constexpr int64_t kExperimentsWithMetrics = 20;
constexpr int64_t kResultsWithMetrics = 100;

// docs/tasks/monitoring.md lists them.
void CollectStoredMetrics(StoreReader& store, const fs::path& state, Samples& samples);
void CollectLiveMetrics(Cluster& cluster, Samples& samples);

}  // namespace ttq
