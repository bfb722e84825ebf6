# shellcheck shell=bash
# Builds the runtime alone for aarch64, and runs its tests under qemu-user. Sourced by ./dev.

# Unpacks Debian's arm64 libraries into the folder $1. The system's own packages stay as they are.
fetch_arm64_libraries() {
  local apt=$1/apt package
  local options=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o "Dir::State::Lists=$apt/lists"
    -o "Dir::Cache=$apt" -o Dir::State::status=/dev/null -o "APT::Sandbox::User=$(id --user --name)")
  mkdir --parents "$apt/lists/partial"
  apt-get "${options[@]}" update || echo "Going on with the package lists that there are." >&2
  (cd "$apt" && apt-get "${options[@]}" download \
    libfmt-dev libfmt9 libgmock-dev libgtest-dev libprotobuf-dev libprotobuf32 zlib1g zlib1g-dev)
  for package in "$apt"/*.deb; do dpkg-deb --extract "$package" "$1"; done
  # zlib's link is absolute.
  ln --symbolic --force "$1/lib/aarch64-linux-gnu/libz.so.1" "$1/usr/lib/aarch64-linux-gnu/libz.so"
  touch "$1/complete"
}

test_aarch64() {
  local folder=$PWD/build/aarch64
  local root=$folder/root
  install_packages
  install_packages debian-aarch64
  [[ -f $root/complete ]] || fetch_arm64_libraries "$root"
  install_requirements build
  cmake -S . -B "$folder" -G Ninja -DTTQ_RUNTIME_ONLY=ON -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
    -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ -DCMAKE_CXX_COMPILER_LAUNCHER=ccache -DCMAKE_CXX_FLAGS=-Wno-psabi \
    -DCMAKE_FIND_ROOT_PATH="$root" -DCMAKE_FIND_ROOT_PATH_MODE_{LIBRARY,INCLUDE,PACKAGE}=ONLY \
    -DCMAKE_FIND_ROOT_PATH_MODE_PROGRAM=NEVER --log-level=WARNING
  cmake --build "$folder" --parallel "$(nproc)" --target libttq runtime_tests
  qemu-aarch64 -L /usr/aarch64-linux-gnu -E "LD_LIBRARY_PATH=$root/lib/aarch64-linux-gnu:$root/usr/lib/aarch64-linux-gnu" \
    "$folder/tests/runtime_tests" --gtest_brief=1
}
