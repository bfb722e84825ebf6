find_program(PROTOC protoc REQUIRED)
add_custom_target(ttq_generated)

# ttq_protos(NAME SUFFIX PROTOS ... FLAGS ... DEPENDS ...) compiles ttq/v1/PROTO.SUFFIX.cc for each.
function(ttq_protos name suffix)
  cmake_parse_arguments(arg "" "" "PROTOS;FLAGS;DEPENDS" ${ARGN})
  list(TRANSFORM arg_PROTOS REPLACE "(.+)" "${CMAKE_CURRENT_SOURCE_DIR}/ttq/v1/\\1.proto" OUTPUT_VARIABLE protos)
  list(TRANSFORM arg_PROTOS REPLACE "(.+)" "ttq/v1/\\1.${suffix}.cc" OUTPUT_VARIABLE sources)
  list(TRANSFORM sources REPLACE "cc$" "h" OUTPUT_VARIABLE headers)
  add_custom_command(
    OUTPUT ${sources} ${headers}
    COMMAND ${PROTOC} -I${CMAKE_CURRENT_SOURCE_DIR} ${arg_FLAGS} ${protos}
    DEPENDS ${protos}
    COMMENT "Generating the code of ${name}")
  add_custom_target(${name}_generated DEPENDS ${sources})
  add_dependencies(ttq_generated ${name}_generated)
  add_library(${name} STATIC ${sources})
  add_dependencies(${name} ttq_generated)
  target_include_directories(${name} SYSTEM PUBLIC ${CMAKE_CURRENT_BINARY_DIR})
  target_link_libraries(${name} PUBLIC ${arg_DEPENDS})
endfunction()

ttq_protos(ttq_model_messages pb PROTOS experiment graph model options FLAGS --cpp_out=. DEPENDS protobuf::libprotobuf)
set_target_properties(ttq_model_messages PROPERTIES POSITION_INDEPENDENT_CODE ON)
if(TTQ_RUNTIME_ONLY)
  return()
endif()

find_program(GRPC_CPP_PLUGIN grpc_cpp_plugin REQUIRED)
set(services blob_api user_api worker_api)
ttq_protos(ttq_messages pb PROTOS store trainer trial ${services} FLAGS --cpp_out=. DEPENDS ttq_model_messages)
ttq_protos(ttq_services grpc.pb PROTOS ${services}
  FLAGS --grpc_out=. --plugin=protoc-gen-grpc=${GRPC_CPP_PLUGIN}
  DEPENDS ttq_messages ttq_grpc)
set_target_properties(ttq_services PROPERTIES UNITY_BUILD ${TTQ_JOIN_SOURCES})
