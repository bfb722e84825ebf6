#include "worker/trainer/ranks/rendezvous.h"

#include <ifaddrs.h>
#include <netdb.h>

#include <array>
#include <cstdlib>
#include <torch/csrc/distributed/c10d/HashStore.hpp>
#include <torch/csrc/distributed/c10d/ProcessGroupGloo.hpp>
#include <torch/csrc/distributed/c10d/ProcessGroupNCCL.hpp>

#include "worker/trainer/ranks/nccl_watch.h"

namespace ttq {
namespace {

// Long enough for a rank to download a large checkpoint, or for the coordinator to come back.
constexpr std::chrono::seconds kMeetingTime(600);
// A collective gives up only after the worker of a rank that hangs has ended it, so that the right one is blamed.
constexpr std::chrono::seconds kBlameTime(5);

// Each rank's copy of the keys. Gloo and NCCL set each key once, so copies that only grow agree.
class RelayStore : public c10d::HashStore {
 public:
  explicit RelayStore(Rendezvous::Publish publish) : publish_(std::move(publish)) { timeout_ = kMeetingTime; }

  void set(const std::string& key, const std::vector<uint8_t>& value) override {
    HashStore::set(key, value);
    publish_(key, {value.begin(), value.end()});
  }
  bool hasExtendedApi() const override { return false; }
  c10::intrusive_ptr<Store> clone() override { return c10::intrusive_ptr<Store>::reclaim_copy(this); }

 private:
  Rendezvous::Publish publish_;
};

std::string InterfaceWith(const std::string& address) {
  ifaddrs* first = nullptr;
  if (getifaddrs(&first) != 0) return "";
  const std::unique_ptr<ifaddrs, decltype(&freeifaddrs)> owner(first, freeifaddrs);
  for (const ifaddrs* entry = first; entry != nullptr; entry = entry->ifa_next) {
    std::array<char, NI_MAXHOST> host{};
    if (entry->ifa_addr == nullptr) continue;
    const socklen_t size = entry->ifa_addr->sa_family == AF_INET ? sizeof(sockaddr_in) : sizeof(sockaddr_in6);
    getnameinfo(entry->ifa_addr, size, host.data(), host.size(), nullptr, 0, NI_NUMERICHOST);
    if (address == host.data()) return entry->ifa_name;
  }
  return "";
}

c10::intrusive_ptr<c10d::ProcessGroupNCCL> MakeNccl(const c10::intrusive_ptr<c10d::Store>& store, int rank, int ranks,
                                                    const std::string& address, std::chrono::seconds limit) {
  // NCCL picks an interface by name, where "=" asks for an exact match. The operator's own choice stands.
  const std::string interface = InterfaceWith(address);
  if (!interface.empty()) setenv("NCCL_SOCKET_IFNAME", ("=" + interface).c_str(), /*replace=*/0);
  const auto options = c10d::ProcessGroupNCCL::Options::create();
  options->timeout = limit;
  return c10::make_intrusive<c10d::ProcessGroupNCCL>(store, rank, ranks, options);
}

c10::intrusive_ptr<c10d::Backend> MakeGloo(const c10::intrusive_ptr<c10d::Store>& store, int rank, int ranks,
                                           const std::string& address, std::chrono::seconds limit) {
  const auto options = c10d::ProcessGroupGloo::Options::create(limit);
  options->devices = {c10d::ProcessGroupGloo::createDeviceForHostname(address)};
  options->threads = 1;
  return c10::make_intrusive<c10d::ProcessGroupGloo>(store, rank, ranks, options);
}

}  // namespace

struct Rendezvous::Impl {
  c10::intrusive_ptr<RelayStore> store;
  GiveUp give_up;
  c10::intrusive_ptr<c10d::Backend> backend;
  std::unique_ptr<NcclWatch> watch;
};

Rendezvous::Rendezvous(Publish publish, GiveUp give_up)
    : impl_(std::make_unique<Impl>(
          Impl{.store = c10::make_intrusive<RelayStore>(std::move(publish)), .give_up = std::move(give_up)})) {}

Rendezvous::~Rendezvous() = default;

void Rendezvous::Receive(const std::string& key, const std::string& value) {
  impl_->store->HashStore::set(key, {value.begin(), value.end()});
}

void Rendezvous::Meet(std::string_view occasion, int rank, int ranks, std::chrono::seconds limit) {
  if (ranks == 1) return;
  // From now on another rank may leave, which is no failure.
  impl_->watch.reset();
  std::vector<std::string> keys;
  keys.reserve(ranks);
  for (int other = 0; other < ranks; ++other) keys.push_back(fmt::format("ttq/{}/{}", occasion, other));
  impl_->store->set(keys[rank], {1});
  const Pulse::Waiting waiting(*pulse_);
  try {
    impl_->store->wait(keys, limit);
  } catch (const std::exception&) {
    throw PeerError("Not every rank was {} within {} s.", occasion, limit.count());
  }
}

Collective Rendezvous::Connect(int rank, const v1::ResourcesSpec& resources, c10::Device device,
                               const std::string& address) {
  const int ranks = resources.ranks();
  if (ranks == 1) return Collective(device, pulse_);
  const std::chrono::seconds limit = std::chrono::seconds(resources.hang_timeout()) + kBlameTime;
  // NCCL would wait without limit for a rank that never comes.
  Meet("ready", rank, ranks, kMeetingTime + limit);
  const Pulse::Waiting waiting(*pulse_);
  try {
    if (!device.is_cuda()) {
      impl_->backend = MakeGloo(impl_->store, rank, ranks, address, limit);
      return {*impl_->backend, device, pulse_, resources.fixed_order()};
    }
    impl_->watch = std::make_unique<NcclWatch>(std::chrono::seconds(resources.hang_timeout()), impl_->give_up);
    const auto nccl = MakeNccl(impl_->store, rank, ranks, address, limit);
    impl_->backend = nccl;
    Collective collective(*nccl, device, pulse_, resources.fixed_order());
    // LibTorch starts NCCL, and NCCL opens its connections, only at the first collective.
    collective.Gather(0);
    // NOLINTNEXTLINE(performance-no-int-to-ptr): LibTorch gives it as a number.
    impl_->watch->Follow(reinterpret_cast<ncclComm_t>(nccl->getCommPtr()));
    return collective;
  } catch (const std::exception& error) {
    FailCollective(fmt::format("Rank {} at {} could not connect to the others", rank, address), error);
  }
}

}  // namespace ttq
