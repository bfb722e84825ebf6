ttq_library(ttq_cli
  SOURCES backup.cc check.cc client.cc completion.cc doctor.cc earlier_run.cc eval.cc harvest.cc inference.cc init.cc
          inspect.cc json.cc live_table.cc manage.cc progress.cc query.cc report.cc results_view.cc run.cc schema.cc
          serve.cc signals.cc submit.cc table.cc warnings.cc
  DEPENDS ttq_agent ttq_coordinator ttq_report ttq_runtime nlohmann_json::nlohmann_json)

add_executable(ttq main.cc)
target_link_libraries(ttq PRIVATE ttq_cli CLI11::CLI11)
target_compile_definitions(ttq PRIVATE TTQ_VERSION="${PROJECT_VERSION}")
