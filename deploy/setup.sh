# shellcheck shell=bash
# Sourced by the project's scripts: installs what is missing, and builds.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")
export CARGO_TARGET_DIR=$target
# EPANET and HiGHS are compiled from source, and their bindings need libclang.
build_packages=(build-essential cmake libclang-dev)

# Installs Debian packages or, without the rights, prints the one command that does.
need_packages() {
  if ! command -v dpkg-query >/dev/null; then
    echo "note: this is not Debian or Ubuntu, so make sure that you have: $*" >&2
    return
  fi
  local package missing=() as_root=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  if ((EUID != 0)); then
    as_root=(sudo -n)
    if ! sudo -n true 2>/dev/null; then
      echo "Some packages are missing. Run this, then try again:" >&2
      echo "  sudo sh -c 'apt-get update && apt-get install -y ${missing[*]}'" >&2
      exit 1
    fi
  fi
  echo "Installing ${missing[*]}" >&2
  "${as_root[@]}" apt-get update -qq >&2
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# Distributions' own Rust is too old, so it comes from rustup.
need_rust() {
  PATH=$PATH:$HOME/.cargo/bin
  command -v cargo >/dev/null && return
  if apt-cache show rustup >/dev/null 2>&1; then
    need_packages rustup
  fi
  if ! command -v rustup >/dev/null; then
    echo "Rust 1.95 or later is missing. Install rustup, then run: rustup default stable" >&2
    exit 1
  fi
  rustup default stable >&2
}

# Makes or updates a Python environment from requirements files, and puts it first on the PATH.
need_python() {
  local environment=$target/$1 file options=()
  shift
  need_packages python3 python3-venv
  if ! cat "$@" | cmp -s - "$environment/installed.txt"; then
    for file in "$@"; do options+=(-r "$file"); done
    python3 -m venv "$environment"
    "$environment/bin/pip" install --quiet "${options[@]}" >&2
    cat "$@" >"$environment/installed.txt"
  fi
  PATH=$environment/bin:$PATH
}

# Builds `plant` and `agent` for use, and puts them first on the PATH.
build_release() {
  need_packages "${build_packages[@]}"
  need_rust
  [[ -x $target/release/plant ]] || echo "The first build takes about four minutes on two cores." >&2
  (cd "$root" && cargo build --locked --release --workspace --bin plant --bin agent >&2)
  PATH=$target/release:$PATH
}

# Builds the Python package's wheel, and installs it in a fresh environment, which goes first on the
# PATH. That also sees the packages of the environment in use, which must have maturin.
need_wheel() {
  local fresh=$target/$1 packages='import site; print(site.getsitepackages()[0])'
  rm -rf "$fresh"
  python3 -m venv --without-pip "$fresh"
  python3 -c "$packages" >"$("$fresh/bin/python" -c "$packages")/others.pth"
  maturin build --quiet --profile dev --compatibility linux --manifest-path "$root/equilibrium/python/Cargo.toml" --out "$fresh/wheel" >&2
  pip --python "$fresh/bin/python" install --quiet --no-index "$fresh"/wheel/*.whl >&2
  PATH=$fresh/bin:$PATH
}
