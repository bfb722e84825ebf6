ttq_library(ttq_cli
  SOURCES client.cc flags.cc onnx_flags.cc open_experiment.cc open_model.cc report_file.cc signals.cc
          output/json.cc output/live_table.cc output/log_text.cc output/progress.cc output/results_view.cc
          output/table.cc output/warnings.cc
          run/earlier_run.cc run/harvest.cc run/local_slots.cc
  DEPENDS ttq_agent ttq_coordinator ttq_report ttq_runtime nlohmann_json::nlohmann_json)

ttq_library(ttq_commands
  SOURCES commands/add.cc commands/backup.cc commands/bench.cc commands/cancel.cc commands/check.cc
          commands/completion.cc commands/coordinator.cc commands/credentials.cc commands/doctor.cc commands/eval.cc
          commands/export.cc commands/get.cc commands/init.cc commands/inspect.cc commands/keys.cc commands/logs.cc
          commands/ls.cc commands/metrics.cc commands/pause.cc commands/predict.cc commands/report.cc
          commands/results.cc commands/resume.cc commands/rm.cc commands/run.cc commands/schema.cc commands/show.cc
          commands/submit.cc commands/wait.cc commands/watch.cc commands/worker.cc commands/workers.cc
  DEPENDS ttq_cli)

add_executable(ttq command_line.cc main.cc)
target_link_libraries(ttq PRIVATE ttq_commands CLI11::CLI11)
target_compile_definitions(ttq PRIVATE TTQ_VERSION="${PROJECT_VERSION}")
