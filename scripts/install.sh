# shellcheck shell=bash
# Installs what a checkout needs, and says so first. Sourced by ./dev.

# Without comments and blank lines.
entries_of() { grep -Ev '^\s*(#|$)' "$1"; }

# Installs requirements/$1.txt, by default debian.txt, with apt.
install_packages() {
  local list=requirements/${1:-debian}.txt
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian, so nothing is installed. The build needs what $list lists." >&2
    return
  fi
  local package missing=() as_root=()
  for package in $(entries_of "$list"); do
    if [[ $(dpkg-query --show --showformat='${db:Status-Status}\n' "$package" 2>/dev/null) != installed* ]]; then
      missing+=("$package")
    fi
  done
  ((${#missing[@]} > 0)) || return 0
  if ((EUID != 0)); then
    if ! command -v sudo >/dev/null; then
      echo "There is no sudo. As root, run: apt-get install --no-install-recommends ${missing[*]}" >&2
      exit 1
    fi
    as_root=(sudo)
  fi
  echo "Installing with ${as_root[*]:+sudo }apt-get: ${missing[*]}" >&2
  # One broken source of someone else's need not stop us.
  "${as_root[@]}" apt-get update -qq >&2 || echo "Going on with the package lists that there are." >&2
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --yes --no-install-recommends "${missing[@]}" >/dev/null
}

# Installs requirements/$1.txt into .venv, unless that very list is there already. Other arguments go to pip.
install_requirements() {
  local list=requirements/$1.txt installed=.venv/$1.txt note=
  cmp --silent "$list" "$installed" && return
  [[ $1 != build ]] || note=" (6 GB)"
  echo "Installing from PyPI into .venv$note: $(entries_of "$list" | paste -sd' ')" >&2
  [[ -x .venv/bin/pip ]] || /usr/bin/python3 -m venv .venv
  .venv/bin/pip install --quiet --disable-pip-version-check --no-compile --requirement "$list" \
    --constraint requirements/constraints.txt "${@:2}" >&2
  cp "$list" "$installed"
}

# Unpacks Debian's package into build/prometheus. Installing it would start a server on all interfaces.
fetch_prometheus() {
  command -v apt-get >/dev/null || return 0

  [[ ! -x build/prometheus/usr/bin/promtool ]] || return 0
  echo "Unpacking Debian's prometheus into build/prometheus" >&2
  local folder
  folder=$(mktemp --directory)
  # apt downloads as a user of its own.
  ((EUID != 0)) || chown _apt "$folder"

  (cd "$folder" && { apt-get download -qq prometheus || { apt-get update -qq && apt-get download -qq prometheus; }; })
  mkdir --parents build/prometheus
  dpkg --extract "$folder"/prometheus_*.deb build/prometheus
  rm --recursive "$folder"
}
