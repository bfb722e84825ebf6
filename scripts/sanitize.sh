# shellcheck shell=bash
# Builds all but the trainer with ASan and UBSan, and tests that. Sourced by ./dev.

sanitize() {
  local mode=${1:-} folder=build/sanitize suite
  [[ $mode =~ ^(quick)?$ ]] || {
    usage >&2
    exit 2
  }
  install_packages
  install_packages debian-test
  install_requirements test
  # These two write the readers' samples.
  build_targets ttq ttq-trainer
  cmake -S . -B $folder -G Ninja -DTTQ_SANITIZE=ON -DTTQ_TRAINER=OFF -DCMAKE_CXX_COMPILER_LAUNCHER=ccache \
    -DCMAKE_LINKER_TYPE=MOLD --log-level=WARNING
  cmake --build $folder --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}" --target coordinator_tests service_tests mutate
  for suite in coordinator_tests service_tests; do run_suite $folder/tests/$suite; done
  TTQ_TEST_TOOLS=$PWD/$folder/tests pytest tests/e2e/test_readers.py
  [[ $mode != quick ]] || return 0

  cmake --build $folder --target ttq
  ln --symbolic --force --relative build/bin/ttq-trainer $folder/bin/
  TTQ_BINARY=$PWD/$folder/bin/ttq pytest tests/e2e/test_{api,cluster,recovery,search,security}.py -k 'not gigabyte'
}
