ttq_library(ttq_cli
  SOURCES client.cc flags.cc open_experiment.cc open_model.cc report_file.cc signals.cc
          output/json.cc output/live_table.cc output/log_text.cc output/progress.cc output/results_view.cc
          output/table.cc output/warnings.cc
          run/earlier_run.cc run/harvest.cc run/local_slots.cc
  DEPENDS ttq_agent ttq_coordinator ttq_report ttq_runtime nlohmann_json::nlohmann_json)

file(GLOB commands CONFIGURE_DEPENDS commands/*.cc)
ttq_library(ttq_commands SOURCES ${commands} DEPENDS ttq_cli)
# Each is a few lines behind the same headers, which take seconds to read.
set_target_properties(ttq_commands PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)

add_executable(ttq command_line.cc main.cc)
target_link_libraries(ttq PRIVATE ttq_commands CLI11::CLI11)
target_compile_definitions(ttq PRIVATE TTQ_VERSION="${PROJECT_VERSION}")
