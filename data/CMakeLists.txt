ttq_library(ttq_data
  SOURCES batch.cc cache_size.cc check.cc data_set.cc digest.cc examples.cc image_cache.cc labelling.cc locate.cc
          prepare.cc sample_order.cc transform.cc
          formats/cifar_pickle.cc formats/file_source.cc formats/layout.cc formats/listing.cc
          image/decode.cc image/image.cc image/jpeg.cc image/jpeg_scan.cc image/orientation.cc image/png.cc
          image/resample.cc image/resample_avx2.cc image/taps.cc
  DEPENDS ttq_base ttq_formats PkgConfig::images)

# A format is the file of its name in formats/. They are tried in this order.
ttq_table(ttq_data formats/format_table.cc.in cifar idx image_folder)
