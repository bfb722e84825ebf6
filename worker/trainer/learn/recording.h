#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "worker/trainer/ranks/collective.h"

namespace at::cuda {
struct CUDAGraph;
}  // namespace at::cuda

namespace ttq {

// A GPU's work as a CUDA graph, which the host replays with one launch. A replay uses the addresses and the scalar
// arguments of the capture, so whatever changes must lie in tensors that outlive the recording.
class Recording {
 public:
  struct Work {
    // All that the work changes and that outlives it. Contiguous.
    std::vector<at::Tensor> state;
    std::function<void()> run;
    // What is captured. Where `run` is given numbers that change from one replay to the next, give this wrong ones, so
    // that the check fails if the graph has kept them.
    std::function<void()> run_for_capture;
  };

  // Does the work once, captures it, and checks that a replay gives the same bits. All ranks call it together, and
  // all get a recording or none does. It shares its memory with `other`, if that is set.
  Recording(const Work& work, const Collective& ranks, const Recording* other = nullptr);

  // Why there is no recording, as a clause. Empty if there is one.
  const std::string& problem() const { return problem_; }
  // On the current stream.
  void Replay() const;

 private:
  std::string Capture(const std::function<void()>& run, const Recording* other);
  // Returns whether no rank has a problem.
  bool Agree(const Collective& ranks, std::string problem);

  // The default stream cannot capture, and cuBLAS must have met this one before it does.
  c10::Stream stream_;
  bool shares_stream_;
  std::shared_ptr<at::cuda::CUDAGraph> graph_;
  std::string problem_;
};

}  // namespace ttq
