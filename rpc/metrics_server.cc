#include "rpc/metrics_server.h"

#include <prometheus/collectable.h>
#include <prometheus/exposer.h>

#include "base/error.h"
#include "rpc/address.h"

namespace ttq {
namespace {

class Collector : public prometheus::Collectable {
 public:
  explicit Collector(std::function<void(Samples&)> collect) : collect_(std::move(collect)) {}

  std::vector<prometheus::MetricFamily> Collect() const override {
    Samples samples;
    collect_(samples);
    return samples.Families();
  }

 private:
  std::function<void(Samples&)> collect_;
};

std::unique_ptr<prometheus::Exposer> TryToListen(Address address) {
  if (address.host == "localhost") address.host = "127.0.0.1";
  try {
    return std::make_unique<prometheus::Exposer>(address.ToString());
  } catch (const std::runtime_error&) {
    return nullptr;
  }
}

}  // namespace

void Samples::Add(const std::string& name, const std::string& help, double value, const Labels& labels) {
  prometheus::ClientMetric metric;
  metric.counter.value = metric.gauge.value = value;
  Append(name, help, name.ends_with("_total") ? prometheus::MetricType::Counter : prometheus::MetricType::Gauge,
         std::move(metric), labels);
}

void Samples::AddHistogram(const std::string& name, const std::string& help, prometheus::ClientMetric counts,
                           const Labels& labels) {
  Append(name, help, prometheus::MetricType::Histogram, std::move(counts), labels);
}

void Samples::Append(const std::string& name, const std::string& help, prometheus::MetricType type,
                     prometheus::ClientMetric metric, const Labels& labels) {
  prometheus::MetricFamily& family = families_[name];
  family.name = name;
  family.help = help;
  family.type = type;
  for (const auto& [label, text] : labels) metric.label.push_back({.name = label, .value = text});
  family.metric.push_back(std::move(metric));
}

std::vector<prometheus::MetricFamily> Samples::Families() const {
  std::vector<prometheus::MetricFamily> families;
  families.reserve(families_.size());
  for (const auto& [name, family] : families_) families.push_back(family);
  return families;
}

MetricsServer::MetricsServer(const std::string& address, int usual_port, std::function<void(Samples&)> collect)
    : collector_(std::make_shared<Collector>(std::move(collect))) {
  Address bound = Address::Parse(address.empty() ? std::to_string(usual_port) : address);
  exposer_ = TryToListen(bound);
  if (!exposer_ && address.empty()) exposer_ = TryToListen({.host = bound.host, .port = 0});
  if (!exposer_) {
    throw Error("Cannot serve metrics at {}: the port is in use, or the address is not this machine's.",
                bound.ToString());
  }
  exposer_->RegisterCollectable(collector_);
  bound.port = exposer_->GetListeningPorts().front();
  address_ = bound.ToString();
}

MetricsServer::~MetricsServer() = default;

}  // namespace ttq
