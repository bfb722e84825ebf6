# Defines ttq_grpc. gRPC and Abseil are some 50 libraries, and loading them would be half of a short command's time. So
# they are linked statically where their archives are installed.

pkg_check_modules(grpc REQUIRED grpc++)
set(grpc_parts grpc++_reflection ${grpc_STATIC_LIBRARIES} upb address_sorting re2 cares)
list(REMOVE_DUPLICATES grpc_parts)
list(FILTER grpc_parts INCLUDE REGEX "^(grpc|gpr|absl_|upb|address_sorting|re2|cares)")

set(grpc_archives)
foreach(part IN LISTS grpc_parts)
  find_library(${part}_archive lib${part}.a HINTS ${grpc_LIBRARY_DIRS})
  list(APPEND grpc_archives ${${part}_archive})
endforeach()

add_library(ttq_grpc INTERFACE)
target_include_directories(ttq_grpc SYSTEM INTERFACE ${grpc_INCLUDE_DIRS})
if(grpc_archives MATCHES NOTFOUND)
  target_link_libraries(ttq_grpc INTERFACE grpc++_reflection ${grpc_LINK_LIBRARIES})
else()
  list(JOIN grpc_archives "," grpc_group)
  target_link_libraries(ttq_grpc INTERFACE "$<LINK_GROUP:RESCAN,${grpc_group}>" protobuf::libprotobuf OpenSSL::SSL ZLIB::ZLIB)
endif()
