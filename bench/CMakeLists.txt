add_executable(stand-in-workers EXCLUDE_FROM_ALL stand_in_workers.cc)
target_link_libraries(stand-in-workers PRIVATE ttq_rpc)
set_target_properties(stand-in-workers PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
