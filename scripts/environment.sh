# Sourced by the other scripts. `environment NAME EXTRAS` installs this checkout into .venvs/NAME,
# again whenever the C++ or the requirements change, and puts it on the PATH. All share one build.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
  for python in python3 python3.14 python3.13 python3.12 python3.11; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$python"
      return
    fi
  done
  echo "gpualign needs Python 3.11 or later." >&2
  return 1
}

# Prints the extra that suits the NVIDIA driver and cards, or else on Linux the first argument.
cuda_extra() {
  local extra
  extra=$("$(find_python)" -I "$root/gpualign/backends/cuda/driver.py")
  if [ -z "$extra" ] && [ "$(uname)" = Linux ]; then extra="${1:-}"; fi
  echo "$extra"
}

# Makes .venvs/wheel/*.whl. Its tools and objects are kept, so only changed C++ is compiled again.
build_wheel() {
  local tools="$root/.venvs/build"
  [ "$(cat "$root/.venvs/wheel/built" 2>/dev/null)" = "$1" ] && return
  echo "Compiling the CPU kernels. The first time takes a minute or two; see .venvs/build.log." >&2
  [ -x "$tools/bin/python" ] || "$(find_python)" -m venv --clear "$tools"
  rm -rf "$root/.venvs/wheel"
  cd "$root"
  PATH="$tools/bin:$PATH" "$tools/bin/python" scripts/build_wheel.py .venvs >.venvs/build.log
  echo "$1" >"$root/.venvs/wheel/built"
}

environment() {
  local venv="$root/.venvs/$1" extras="${2%,}" sources
  sources="$root $(cd "$root" && {
    find gpualign -name '*.py' | sort
    find pyproject.toml kernels -type f ! -path 'kernels/cuda/*' | sort | xargs cat
  } | cksum)"
  mkdir -p "$root/.venvs"
  (
    if command -v flock >/dev/null; then flock 9; fi
    installed=$(cat "$venv/installed" 2>/dev/null || true)
    [ "$installed" = "$extras $sources" ] && exit
    build_wheel "$sources"
    echo "Setting up .venvs/$1." >&2
    # Two versions of CuPy cannot stand side by side, so other extras start afresh.
    [[ "$installed" == "$extras $root "* ]] || "$(find_python)" -m venv --clear "$venv"
    pip=("$venv/bin/python" -m pip install --quiet --disable-pip-version-check)
    wheel=$(echo "$root"/.venvs/wheel/*.whl)
    "${pip[@]}" --force-reinstall --no-deps "$wheel"
    "${pip[@]}" "$wheel${extras:+[$extras]}"
    echo "$extras $sources" >"$venv/installed"
  ) 9>"$root/.venvs/lock" </dev/null >&2
  export PATH="$venv/bin:$PATH"
}

# What the tests, the checks and the kernel report need. NVRTC compiles without a driver.
test_environment() {
  environment test "test,lint,plot,dask,formats,$(cuda_extra cuda13)"
}
