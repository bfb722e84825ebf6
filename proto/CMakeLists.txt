find_program(GRPC_CPP_PLUGIN grpc_cpp_plugin REQUIRED)

set(services blob_api user_api worker_api)
set(names experiment graph model options store trainer trial ${services})
list(TRANSFORM names REPLACE "(.+)" "${CMAKE_CURRENT_SOURCE_DIR}/ttq/v1/\\1.proto" OUTPUT_VARIABLE protos)
list(TRANSFORM names REPLACE "(.+)" "ttq/v1/\\1.pb.cc" OUTPUT_VARIABLE message_sources)
list(TRANSFORM services REPLACE "(.+)" "ttq/v1/\\1.grpc.pb.cc" OUTPUT_VARIABLE service_sources)
set(generated ${message_sources} ${service_sources})
list(TRANSFORM generated REPLACE "cc$" "h" OUTPUT_VARIABLE headers)

add_custom_command(
  OUTPUT ${generated} ${headers}
  COMMAND protobuf::protoc -I${CMAKE_CURRENT_SOURCE_DIR} --cpp_out=. --grpc_out=.
          --plugin=protoc-gen-grpc=${GRPC_CPP_PLUGIN} ${protos}
  DEPENDS ${protos}
  COMMENT "Generating code from the protos")
add_custom_target(ttq_generated DEPENDS ${generated})

add_library(ttq_messages STATIC ${message_sources})
add_dependencies(ttq_messages ttq_generated)
target_include_directories(ttq_messages SYSTEM PUBLIC ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(ttq_messages PUBLIC protobuf::libprotobuf)

add_library(ttq_services STATIC ${service_sources})
target_link_libraries(ttq_services PUBLIC ttq_messages ttq_grpc)
