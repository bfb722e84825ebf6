#pragma once

#include <memory>

#include "coordinator/cluster/cluster.h"
#include "coordinator/services/access.h"

namespace grpc {
class Service;
}  // namespace grpc

// The arguments must outlive the services.
namespace ttq {

std::unique_ptr<grpc::Service> MakeUserService(const Access& access, Cluster& cluster, StoreReader& store,
                                               const fs::path& state);
std::unique_ptr<grpc::Service> MakeWorkerService(const Access& access, Cluster& cluster);
std::unique_ptr<grpc::Service> MakeBlobService(const Access& access, const BlobStore& blobs);

}  // namespace ttq
