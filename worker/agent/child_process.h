#pragma once

#include <sys/types.h>

#include <csignal>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "base/message_socket.h"

namespace ttq {

// A program with a socket to this one at kTrainerSocketFd. It is in a process group of its own, so a terminal's Ctrl-C
// reaches only its parent. It starts with SIGTERM blocked, and without our tokens. The destructor kills it.
class ChildProcess {
 public:
  // The thread that makes this must outlive it, or a child that asked for PR_SET_PDEATHSIG is killed.
  ChildProcess(const fs::path& program, std::vector<std::string> arguments);
  ChildProcess(const ChildProcess&) = delete;
  ChildProcess& operator=(const ChildProcess&) = delete;
  ~ChildProcess();

  pid_t pid() const { return pid_; }
  MessageSocket& socket() { return *socket_; }

  // Passes on its standard output and error until it ends. Very long lines come in parts.
  void ReadLines(const std::function<void(std::string_view)>& on_line) const;
  // Thread-safe, and harmless once it has ended.
  void Kill(int signal = SIGKILL);
  // Returns how it ended, as in "was killed by signal 9 (Killed)". Call at most once.
  std::string Wait();

 private:
  pid_t pid_ = 0;
  std::unique_ptr<MessageSocket> socket_;
  Descriptor output_;
  std::mutex mutex_;
  bool reaped_ = false;
};

}  // namespace ttq
