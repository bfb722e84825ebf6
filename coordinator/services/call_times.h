#pragma once

#include <grpcpp/server_builder.h>
#include <prometheus/histogram.h>

#include <map>
#include <string>

#include "rpc/metrics_server.h"

namespace ttq {

// How long the server takes over the users' and the workers' calls, streams aside. Thread-safe.
class CallTimes {
 public:
  // By the method's path. Made ahead, so that no caller can add a series.
  using Histograms = std::map<std::string, prometheus::Histogram, std::less<>>;

  CallTimes();

  // This must outlive the server.
  void Watch(grpc::ServerBuilder& builder);
  void Collect(Samples& samples) const;

 private:
  Histograms histograms_;
};

}  // namespace ttq
