#include "base/error.h"
#include "base/work_queue.h"
#include "coordinator/services/services.h"
#include "rpc/connection.h"
#include "ttq/v1/blob_api.grpc.pb.h"

namespace ttq {
namespace {

using grpc::ServerContext;
using grpc::Status;

// More would only fight over the folder's lock.
constexpr int kDiskThreads = 4;

// One Upload call. It holds a thread only while it has a chunk to write, so a slow sender holds nobody up.
class Receiver final : public grpc::ServerReadReactor<v1::UploadRequest> {
 public:
  Receiver(const BlobStore& blobs, WorkQueue& disk, WorkQueue& answerer, const Status& admission)
      : blobs_(blobs), disk_(disk), answerer_(answerer) {
    if (admission.ok()) {
      StartRead(&request_);
    } else {
      Finish(admission);
    }
  }

  void OnReadDone(bool has_chunk) override {
    disk_.Post([this, has_chunk] {
      const Status status = Serve([&] {
        if (!writer_) writer_.emplace(blobs_, request_.blob(), request_.is_urgent());
        has_chunk ? writer_->Add(request_.chunk()) : writer_->Commit();
      });
      if (has_chunk && status.ok()) {
        StartRead(&request_);
      } else {
        writer_.reset();
        answerer_.Post([this, status] { Finish(status.ok() ? Serve([this] { blobs_.Sync(); }) : status); });
      }
    });
  }

  void OnDone() override { delete this; }

 private:
  const BlobStore& blobs_;
  WorkQueue& disk_;
  WorkQueue& answerer_;
  v1::UploadRequest request_;
  std::optional<BlobStore::Writer> writer_;
};

class BlobService final : public v1::BlobService::WithCallbackMethod_Upload<v1::BlobService::Service> {
 public:
  BlobService(const Access& access, const BlobStore& blobs) : access_(access), blobs_(blobs) {}

  using WithCallbackMethod_Upload::Upload;
  grpc::ServerReadReactor<v1::UploadRequest>* Upload(grpc::CallbackServerContext* context,
                                                     v1::UploadResponse* /*response*/) override {
    return new Receiver(blobs_, disk_, answerer_, access_.Serve(*context, Role::kAny, [] {}));
  }

  Status Download(ServerContext* context, const v1::DownloadRequest* request,
                  grpc::ServerWriter<v1::DownloadResponse>* stream) override {
    return access_.Serve(*context, Role::kAny, [&] {
      v1::DownloadResponse response;
      blobs_.Read(request->sha256(), [&](std::string_view chunk) {
        response.set_chunk(chunk.data(), chunk.size());
        if (!stream->Write(response)) throw UnavailableError("The client has gone.");
      });
    });
  }

 private:
  const Access& access_;
  const BlobStore& blobs_;
  WorkQueue answerer_;
  WorkQueue disk_{kDiskThreads};
};

}  // namespace

std::unique_ptr<grpc::Service> MakeBlobService(const Access& access, const BlobStore& blobs) {
  return std::make_unique<BlobService>(access, blobs);
}

}  // namespace ttq
