#pragma once

#include <string>
#include <string_view>

// A stand-in for the CUDA runtime, the driver, NCCL and ATen's CUDA kernels, which is preloaded into the unchanged
// ttq-trainer. docs/reference/architecture.md says what it checks. It replaces libraries whose state is the process's,
// so its own is too. That state is never destroyed, because LibTorch calls CUDA both before and after main().
namespace ttq::pretend {

// The environment variable's value, or `usual` if it is not set.
int Setting(const char* name, int usual);
std::string Setting(const char* name);

// Whether FAKE_FAULT names this fault.
bool HasFault(std::string_view name);

// Ends the process, for a misuse that a real GPU would punish less clearly.
[[noreturn]] void Die(const std::string& why);

}  // namespace ttq::pretend
