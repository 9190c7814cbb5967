# Sourced by scripts/demo and scripts/test: make .venv, install the project, and on Debian or
# Ubuntu install the system libraries that the viewer needs.

cd "$(dirname "${BASH_SOURCE[0]}")/.."

SYSTEM_PACKAGES=(
  xvfb xauth libgl1 libgl1-mesa-dri libglx-mesa0 libegl1 libglib2.0-0 libfontconfig1
  fonts-dejavu-core libdbus-1-3 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-image0
  libxcb-keysyms1 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0 libxcb-randr0 libxcb-xfixes0
)

is_installed() {
  # Newer releases renamed some libraries with the suffix t64.
  dpkg-query -W -f='${Status}\n' "$1" "${1}t64" 2>/dev/null | grep 'ok installed' >/dev/null ||
    [ "${PIPESTATUS[1]}" = 0 ]
}

install_system_packages() {
  command -v apt-get >/dev/null || return 0
  local missing=() as_root=() package
  for package in "$@"; do
    is_installed "$package" || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  echo "Installing missing system packages with apt-get: ${missing[*]}"
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -q &&
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -q "${missing[@]}" ||
    echo "They could not be installed. Ask an administrator if the viewer does not start." >&2
}

find_python() {
  local candidate
  for candidate in ${PYTHON:-} python3 python3.13 python3.12 python3.11 python; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  echo "napari-rltv needs Python 3.11 or newer. Install it, or set PYTHON to it." >&2
  return 1
}

# install_project EXTRAS: repeated only when pyproject.toml has changed.
install_project() {
  local python stamp=".venv/installed-$1.toml"
  if ! [ -x .venv/bin/pip ] && ! [ -x .venv/Scripts/pip.exe ]; then
    python=$(find_python)
    "$python" -c 'import ensurepip' 2>/dev/null || install_system_packages python3-venv
    "$python" -m venv .venv
  fi
  export PATH="$PWD/.venv/bin:$PWD/.venv/Scripts:$PATH"
  if ! cmp -s pyproject.toml "$stamp"; then
    echo "Installing napari-rltv into .venv. The first time takes a few minutes."
    python -m pip install --quiet --editable ".[$1]"
    cp pyproject.toml "$stamp"
  fi
}
