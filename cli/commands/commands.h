#pragma once

#include <memory>
#include <vector>

#include "cli/command.h"

// One function for each file of this folder. The files are compiled together, so their local names must differ. The
// table in main.cc offers the commands.
namespace ttq {

Command AddCommand();
Command BackupCommand();
Command BenchCommand();
Command CancelCommand();
Command CheckCommand();
Command CompletionCommand(std::vector<Command> (*all_commands)());
Command CoordinatorCommand();
Command CredentialsCommand();
Command DoctorCommand();
Command EvalCommand();
Command ExportCommand();
Command GetCommand();
Command InitCommand();
Command InspectCommand();
Command KeysCommand();
Command LogsCommand();
Command LsCommand();
Command MetricsCommand();
Command PauseCommand();
Command PredictCommand();
Command ReportCommand();
Command ResultsCommand();
Command ResumeCommand();
Command RmCommand();
Command RunCommand();
Command SchemaCommand();
Command ShowCommand();
Command SubmitCommand();
Command WaitCommand();
Command WatchCommand();
Command WorkerCommand();
Command WorkersCommand();

}  // namespace ttq
