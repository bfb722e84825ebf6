find_package(GTest REQUIRED)
include(GoogleTest)
add_custom_target(tests)

# ttq_tests(NAME SOURCES ... DEPENDS ...)
function(ttq_tests name)
  cmake_parse_arguments(arg "" "" "SOURCES;DEPENDS" ${ARGN})
  add_executable(${name} EXCLUDE_FROM_ALL ${arg_SOURCES})
  ttq_join_sources(${name} ${arg_SOURCES})
  # The tests' own code is not worth the time that optimizing it takes.
  target_compile_options(${name} PRIVATE -O0)
  target_link_libraries(${name} PRIVATE GTest::gmock_main ${arg_DEPENDS})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 120 PROPERTIES TIMEOUT 300)
  add_dependencies(tests ${name})
endfunction()

ttq_tests(runtime_tests
  SOURCES runtime/emulated_avx512.cc runtime/kernels_test.cc runtime/memory_test.cc runtime/program_test.cc
          ../runtime/c_api.cc
  DEPENDS ttq_runtime)
# Their plain loops are slow enough as it is, under emulation.
target_compile_options(runtime_tests PRIVATE -O1 -Wno-psabi)
if(TTQ_RUNTIME_ONLY)
  return()
endif()
add_dependencies(tests libttq)

ttq_tests(service_tests
  SOURCES base/base_test.cc cli/view_test.cc data/classes_test.cc data/data_test.cc data/folders_test.cc
          data/loader_test.cc
          formats/float_coder_test.cc formats/formats_test.cc formats/weight_sets_test.cc
          spec/slips_test.cc spec/spec_test.cc spec/storage_test.cc worker/agent/slots_test.cc
  DEPENDS ttq_cli)
ttq_tests(coordinator_tests
  SOURCES coordinator/caution_test.cc coordinator/cluster/cluster_test.cc coordinator/cluster/simulation_test.cc
          coordinator/scheduling/scheduler_test.cc coordinator/search/searchers_test.cc
          coordinator/search/standings_test.cc coordinator/store/damage_test.cc coordinator/store/store_test.cc
  DEPENDS ttq_coordinator)
# Its folders are too small to join one by one.
set_target_properties(coordinator_tests PROPERTIES UNITY_BUILD_MODE BATCH UNITY_BUILD_BATCH_SIZE 0)

# ttq_test_tool(NAME SOURCES ... DEPENDS ...), for the end-to-end tests to call.
function(ttq_test_tool name)
  cmake_parse_arguments(arg "" "" "SOURCES;DEPENDS" ${ARGN})
  add_executable(${name} EXCLUDE_FROM_ALL ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE ${arg_DEPENDS})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
  add_dependencies(tests ${name})
endfunction()

ttq_test_tool(mutate SOURCES fuzz/mutate.cc fuzz/readers.cc DEPENDS ttq_data ttq_runtime ttq_spec)
ttq_test_tool(pixels SOURCES tools/pixels.cc DEPENDS ttq_data)

if(TTQ_FUZZ)
  ttq_test_tool(fuzzer SOURCES fuzz/fuzzer.cc fuzz/readers.cc DEPENDS ttq_data ttq_runtime ttq_spec -fsanitize=fuzzer)
endif()

if(TTQ_TRAINER)
  add_subdirectory(pretend)
  ttq_test_tool(logits SOURCES tools/logits.cc DEPENDS ttq_trainer)
  ttq_test_tool(operators SOURCES tools/operators.cc DEPENDS ttq_trainer)
  ttq_tests(trainer_tests
    SOURCES quant/methods_test.cc quant/ttq_test.cc worker/trainer/kernels_test.cc worker/trainer/learner_test.cc
            worker/trainer/checkpoint_test.cc worker/trainer/schedule_test.cc worker/trainer/sixteen_lanes.cc
    DEPENDS ttq_spec ttq_trainer)
  set_source_files_properties(worker/trainer/sixteen_lanes.cc PROPERTIES COMPILE_OPTIONS "-O1;-Wno-psabi")
endif()
