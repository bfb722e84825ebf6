#include "worker/agent/child_process.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstring>

#include "base/error.h"
#include "rpc/credentials.h"

namespace ttq {
namespace {

constexpr size_t kMaxLineBytes = 4096;

std::pair<Descriptor, Descriptor> SocketPair() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    throw Error("Cannot make a socket: {}.", SystemError());
  }
  return {Descriptor(ends[0]), Descriptor(ends[1])};
}

pid_t Spawn(std::vector<std::string> arguments, int socket, int output) {
  std::vector<char*> argv;
  argv.reserve(arguments.size() + 1);
  for (std::string& argument : arguments) argv.push_back(argument.data());
  argv.push_back(nullptr);
  std::vector<char*> environment;
  for (char* const* entry = environ; *entry != nullptr; ++entry) {
    if (!IsTokenVariable(*entry)) environment.push_back(*entry);
  }
  environment.push_back(nullptr);

  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_adddup2(&files, output, STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&files, output, STDERR_FILENO);
  posix_spawn_file_actions_adddup2(&files, socket, kTrainerSocketFd);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  // Libraries open sockets without close-on-exec, and a child that held them would hide this process's death.
  posix_spawn_file_actions_addclosefrom_np(&files, kTrainerSocketFd + 1);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t blocked;
  sigemptyset(&blocked);
  sigaddset(&blocked, SIGTERM);
  posix_spawnattr_setsigmask(&attributes, &blocked);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK);

  pid_t pid = 0;
  const int failure = posix_spawn(&pid, argv[0], &files, &attributes, argv.data(), environment.data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (failure != 0) throw Error("Cannot start {}: {}.", arguments[0], std::generic_category().message(failure));
  return pid;
}

}  // namespace

ChildProcess::ChildProcess(const fs::path& program, std::vector<std::string> arguments) {
  auto [our_socket, its_socket] = SocketPair();
  auto [our_output, its_output] = SocketPair();
  socket_ = std::make_unique<MessageSocket>(std::move(our_socket));
  output_ = std::move(our_output);
  arguments.insert(arguments.begin(), program);
  pid_ = Spawn(std::move(arguments), its_socket.get(), its_output.get());
}

ChildProcess::~ChildProcess() {
  Kill();
  if (!reaped_) waitpid(pid_, nullptr, 0);
}

void ChildProcess::ReadLines(const std::function<void(std::string_view)>& on_line) const {
  std::string line;
  std::array<char, kMaxLineBytes> buffer{};
  while (true) {
    const ssize_t count = read(output_.get(), buffer.data(), buffer.size());
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0) break;
    for (const char byte : std::string_view(buffer.data(), count)) {
      if (byte != '\n') line += byte;
      if (byte == '\n' || line.size() == kMaxLineBytes) on_line(std::exchange(line, {}));
    }
  }
  if (!line.empty()) on_line(line);
}

void ChildProcess::Kill(int signal) {
  const std::scoped_lock lock(mutex_);
  if (!reaped_) kill(pid_, signal);
}

std::string ChildProcess::Wait() {
  // The id stays ours until the child is reaped, so Kill can never hit another process.
  siginfo_t ending{};
  while (waitid(P_PID, pid_, &ending, WEXITED | WNOWAIT) != 0 && errno == EINTR) {
  }
  const std::scoped_lock lock(mutex_);
  waitpid(pid_, nullptr, 0);
  reaped_ = true;
  if (ending.si_code == CLD_EXITED) return fmt::format("exited with status {}", ending.si_status);
  const char* name = sigdescr_np(ending.si_status);
  return fmt::format("was killed by signal {} ({})", ending.si_status, name == nullptr ? "unnamed" : name);
}

}  // namespace ttq
