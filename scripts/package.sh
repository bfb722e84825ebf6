# shellcheck shell=bash
# Builds the wheel. Sourced by ./dev.

# Leaves it in dist/, and its unpacked files in build/wheel/files.
package() {
  local folder=build/wheel library excluded=()
  install_packages
  install_requirements build
  install_requirements package
  rm --recursive --force $folder dist/ttq-*.whl
  # With the compiler of build/, and a folder as deep, ccache takes the two builds' commands for the same.
  CXX=${CXX:-c++} pip wheel . --quiet --disable-pip-version-check --no-build-isolation --no-deps --wheel-dir $folder \
    --config-settings=build-dir=.wheel-build --config-settings=cmake.define.CMAKE_CXX_COMPILER_LAUNCHER=ccache
  # The package torch brings these.
  for library in 'libtorch*' 'libc10*' 'libcudart*' 'libnccl*'; do excluded+=(--exclude "$library"); done
  auditwheel repair "${excluded[@]}" --wheel-dir dist $folder/ttq-*.whl 2>$folder/auditwheel.log || {
    cat $folder/auditwheel.log >&2
    exit 1
  }
  python -m zipfile --extract dist/ttq-*.whl $folder/files
  if [[ $(readelf --sections --wide $folder/files/ttq/bin/ttq-trainer) != *.nv_fatbin* ]]; then
    rm dist/ttq-*.whl
    echo "The wheel's trainer has no CUDA kernels." >&2
    exit 1
  fi
  ls dist/ttq-*.whl
}
