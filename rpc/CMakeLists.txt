ttq_library(ttq_rpc
  SOURCES address.cc blob_client.cc certificates.cc connection.cc credentials.cc endpoint.cc metrics_server.cc
  DEPENDS ttq_base ttq_services PkgConfig::prometheus)
