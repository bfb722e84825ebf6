ttq_library(ttq_spec
  SOURCES defaults.cc key.cc methods.cc plan.cc quotes.cc reference.cc search.cc separators.cc spec_file.cc
          start_files.cc storage.cc value.cc yaml_document.cc
  DEPENDS ttq_base ttq_formats yaml-cpp)
