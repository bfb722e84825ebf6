ttq_library(ttq_base
  SOURCES cores.cc file.cc ids.cc log.cc message_socket.cc sealed_file.cc sha256.cc stop_flag.cc text.cc
          work_queue.cc
  DEPENDS ttq_messages OpenSSL::Crypto spdlog::spdlog Threads::Threads ZLIB::ZLIB)
