# What the runtime needs too.
ttq_library(ttq_files
  SOURCES file.cc ids.cc processor.cc sealed_file.cc text.cc
  DEPENDS fmt::fmt ZLIB::ZLIB)
set_target_properties(ttq_files PROPERTIES POSITION_INDEPENDENT_CODE ON)
if(TTQ_RUNTIME_ONLY)
  return()
endif()

ttq_library(ttq_base
  SOURCES cores.cc known_keys.cc log.cc message_socket.cc sha256.cc stop_flag.cc work_queue.cc
  DEPENDS ttq_files ttq_messages OpenSSL::Crypto spdlog::spdlog Threads::Threads)
