#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <string>

#include "ttq/v1/experiment.pb.h"
#include "worker/trainer/ranks/collective.h"

namespace ttq {

// How the ranks of a gang find each other: what one publishes, the others receive. It travels through the workers and
// the coordinator, so no rank opens a port for it. Thread-safe.
class Rendezvous {
 public:
  using Publish = std::function<void(const std::string& key, const std::string& value)>;
  // Gets a failure of NCCL, on another thread. The rank's own may be stuck for good.
  using GiveUp = std::function<void(const std::string& why)>;

  explicit Rendezvous(Publish publish, GiveUp give_up = [](const std::string& /*why*/) {});
  ~Rendezvous();

  void Receive(const std::string& key, const std::string& value);
  Pulse& pulse() const { return *pulse_; }

  // Returns once every rank has called it for this occasion, such as "ready". Throws PeerError after `limit`.
  // No collective call may follow a meeting that comes after Connect.
  void Meet(std::string_view occasion, int rank, int ranks, std::chrono::seconds limit);

  // Connects through NCCL on a GPU and Gloo on the CPU, listening at `address` only. The result is valid while this
  // object lives. Throws PeerError.
  Collective Connect(int rank, const v1::ResourcesSpec& resources, c10::Device device, const std::string& address);

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
  std::shared_ptr<Pulse> pulse_ = std::make_shared<Pulse>();
};

}  // namespace ttq
