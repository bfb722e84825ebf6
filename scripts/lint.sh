# shellcheck shell=bash
# The formatters and linters. Sourced by ./dev.

# Prints the project's files that match the extended regular expression $1: of the other arguments, or of all.
files_like() {
  local pattern=$1
  shift
  git ls-files --cached --others --exclude-standard -- "$@" | { grep -E "$pattern" || true; } |
    while read -r file; do [[ ! -f $file ]] || echo "$file"; done
}

# Prints the files that the compiler is given for the sources on standard input, most of which CMake joins with others.
units_of() {
  local source generated
  mapfile -t generated < <(grep -oP '"file": "\K[^"]+(\.cxx|_table\.cc)' build/compile_commands.json)
  while read -r source; do
    grep --files-with-matches --fixed-strings -e "\"$source\"" -e "\"$PWD/$source\"" "${generated[@]}" || echo "$source"
  done | sort --unique
}

format() {
  files_like '\.(c|cc|h|cu)$' | xargs clang-format -i
  ruff format --quiet
  buf format --write proto
}

lint() {
  files_like '\.(c|cc|h|cu)$' "$@" | xargs --no-run-if-empty clang-format --dry-run --Werror
  files_like '(^dev|^\.ci/run|\.sh)$' "$@" | xargs --no-run-if-empty shellcheck --external-sources
  files_like 'Dockerfile$' "$@" | xargs --no-run-if-empty hadolint
  files_like '\.js$' "$@" | xargs --no-run-if-empty oxlint --deny-warnings
  ruff format --check --quiet
  ruff check --quiet
  mypy --no-error-summary
  buf format --diff --exit-code proto
  buf lint proto
  local released
  for released in tests/released/*/descriptors.binpb; do buf breaking proto --against "$released" --exclude-imports; done
  # libstdc++ 12 uses what it deprecates itself.
  # clang-tidy cannot parse this CUDA version. The kernels' arithmetic is in a header that it does see.
  files_like '\.cc$' "$@" | units_of | xargs --no-run-if-empty --max-procs="$(nproc)" --max-args=1 \
    clang-tidy -p build --quiet --extra-arg=-Wno-unknown-warning-option --extra-arg=-Wno-deprecated-declarations
  echo "The linters found nothing."
}
