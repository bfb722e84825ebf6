# Each is the file of its name in formats/. They are tried in this order.
set(data_formats cifar idx image_folder)

set(declarations "")
set(entries "")
foreach(name IN LISTS data_formats)
  string(APPEND declarations "namespace ${name} { DataFormat Format(); }\n")
  string(APPEND entries "      ${name}::Format(),\n")
endforeach()
configure_file(formats/table.h.in formats/table.h @ONLY)
list(TRANSFORM data_formats REPLACE "(.+)" "formats/\\1.cc" OUTPUT_VARIABLE format_files)

ttq_library(ttq_data
  SOURCES batch.cc cache_size.cc check.cc data_set.cc digest.cc examples.cc image_cache.cc labelling.cc locate.cc
          prepare.cc sample_order.cc transform.cc
          ${format_files} formats/cifar_pickle.cc formats/file_source.cc formats/layout.cc formats/listing.cc
          image/decode.cc image/image.cc image/jpeg.cc image/jpeg_scan.cc image/orientation.cc image/png.cc
          image/resample.cc image/resample_avx2.cc image/taps.cc
  DEPENDS ttq_base ttq_formats PkgConfig::images)
target_include_directories(ttq_data PRIVATE ${PROJECT_BINARY_DIR})
