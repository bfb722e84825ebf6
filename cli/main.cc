#include <fcntl.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>

#include "base/error.h"
#include "base/file.h"
#include "base/log.h"
#include "base/text.h"
#include "cli/command_line.h"
#include "cli/commands/commands.h"
#include "rpc/endpoint.h"

namespace ttq {
namespace {

// In the order of `ttq --help`.
std::vector<Command> AllCommands() {
  return {
      // Experiments.
      RunCommand(),
      SubmitCommand(),
      WatchCommand(),
      WaitCommand(),
      CancelCommand(),
      PauseCommand(),
      ResumeCommand(),
      AddCommand(),
      RmCommand(),
      // Queries.
      LsCommand(),
      ShowCommand(),
      ResultsCommand(),
      MetricsCommand(),
      LogsCommand(),
      GetCommand(),
      ReportCommand(),
      WorkersCommand(),
      // Model files.
      InspectCommand(),
      EvalCommand(),
      PredictCommand(),
      BenchCommand(),
      ExportCommand(),
      // Services and their upkeep.
      CoordinatorCommand(),
      WorkerCommand(),
      DoctorCommand(),
      CredentialsCommand(),
      CheckCommand(),
      BackupCommand(),
      // Aids.
      InitCommand(),
      KeysCommand(),
      SchemaCommand(),
      CompletionCommand(AllCommands),
  };
}

// A file that took a closed one's number would get what is printed. Writing to these fails, as it should.
void HoldStandardDescriptors() {
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    if (fcntl(fd, F_GETFD) < 0) open("/dev/null", fd == STDERR_FILENO ? O_WRONLY : O_RDONLY);
  }
}

void CheckOutputIsWritten() {
  if (std::fflush(stdout) != 0) throw Error("Cannot write the output: {}.", SystemError());
  if (std::ferror(stdout) != 0) throw Error("Cannot write the output: its disk may be full.");
}

int Complain(const std::exception& error, int status) noexcept {
  try {
    fmt::print(stderr, "ttq: {}\n", Printable(error.what()));
    return status;
  } catch (const std::exception&) {
    return kExitFailed;
  }
}

}  // namespace
}  // namespace ttq

// NOLINTNEXTLINE(misc-const-correctness): the standard gives its type.
int main(int argc, char** argv) {
  try {
    ttq::HoldStandardDescriptors();
    // A write past `ulimit -f` then fails with its cause, as on a full disk.
    std::signal(SIGXFSZ, SIG_IGN);
    ttq::log::ToStandardError();
    ttq::PrepareGrpc();
    const int status = ttq::RunCommandLine(ttq::AllCommands(), argc, argv);
    ttq::CheckOutputIsWritten();
    return status;
  } catch (const ttq::InputError& error) {
    return ttq::Complain(error, ttq::kExitWrongInput);
  } catch (const std::bad_alloc&) {
    std::fputs("ttq: There is not enough memory for this.\n", stderr);
    return ttq::kExitFailed;
  } catch (const std::exception& error) {
    return ttq::Complain(error, ttq::kExitFailed);
  }
}
