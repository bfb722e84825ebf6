ttq_library(ttq_coordinator
  SOURCES cautions.cc lifecycle.cc server.cc
          cluster/cluster.cc cluster/submission.cc cluster/user_calls.cc cluster/worker_calls.cc
          scheduling/dispatch.cc scheduling/fleet.cc scheduling/placement.cc scheduling/roster.cc
          scheduling/scheduler.cc
          search/searchers.cc search/setting.cc search/standings.cc search/standings_cache.cc
          services/access.cc services/blob_service.cc services/call_times.cc services/metrics.cc
          services/user_service.cc services/worker_service.cc
          store/backup.cc store/blob_store.cc store/journal.cc store/reader.cc store/records.cc store/repair.cc
          store/reserve.cc store/schema.cc store/sqlite.cc store/state_folder.cc store/store.cc store/survey.cc
  DEPENDS ttq_rpc ttq_spec SQLite3::SQLite3)
