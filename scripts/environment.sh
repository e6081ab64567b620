# Sourced by the other scripts. `environment NAME EXTRAS` installs this checkout into .venvs/NAME,
# again whenever the C++ or the requirements change, and puts it on the PATH. All share one build.
# A third argument, `best`, compiles only the widest instruction set that this processor has.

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

# Makes .venvs/wheel-SETS/*.whl. Its tools and objects are kept, so only changed C++ is compiled again.
build_wheel() {
  local tools="$root/.venvs/build" wheel="$root/.venvs/wheel-$1" which="each instruction set"
  [ "$(cat "$wheel/built" 2>/dev/null)" = "$2" ] && return
  [ "$1" = best ] && which="the best instruction set"
  echo "Compiling the CPU kernels for $which of this processor." >&2
  echo "The first time takes about a minute; see .venvs/build.log." >&2
  [ -x "$tools/bin/python" ] || "$(find_python)" -m venv --clear "$tools"
  rm -rf "$wheel"
  cd "$root"
  PATH="$tools/bin:$PATH" "$tools/bin/python" scripts/build_wheel.py .venvs "$1" >.venvs/build.log
  echo "$2" >"$wheel/built"
}

environment() {
  local venv="$root/.venvs/$1" extras="${2%,}" sets="${3:-usable}" sources
  # A checkout may be shared by machines with other processors, so those count as sources too.
  sources="$root $(cd "$root" && {
    find gpualign -name '*.py' | sort
    find pyproject.toml kernels -type f ! -path 'kernels/cuda/*' | sort | xargs cat
    grep -m 1 -owE 'avx2|avx512bw' /proc/cpuinfo 2>/dev/null || true
  } | cksum)"
  mkdir -p "$root/.venvs"
  (
    if command -v flock >/dev/null; then flock 9; fi
    installed=$(cat "$venv/installed" 2>/dev/null || true)
    [[ "$installed" = "$extras $sources $sets" || "$installed" = "$extras $sources usable" ]] && exit
    build_wheel "$sets" "$sources"
    echo "Installing the Python packages into .venvs/$1." >&2
    # Two versions of CuPy cannot stand side by side, so other extras start afresh.
    [[ "$installed" == "$extras $root "* ]] || "$(find_python)" -m venv --clear "$venv"
    pip=("$venv/bin/python" -m pip install --quiet --disable-pip-version-check)
    wheel=$(echo "$root/.venvs/wheel-$sets"/*.whl)
    "${pip[@]}" --force-reinstall --no-deps "$wheel"
    "${pip[@]}" "$wheel${extras:+[$extras]}"
    # pip compiles only what it copies, and where Python may not write bytecode, every start would.
    "$venv/bin/python" -m compileall -q "$root/gpualign" || true
    echo "$extras $sources $sets" >"$venv/installed"
  ) 9>"$root/.venvs/lock" </dev/null >&2
  export PATH="$venv/bin:$PATH"
}

# What the tests, the checks and the kernel report need. NVRTC compiles without a driver.
test_environment() {
  environment test "test,lint,plot,dask,formats,$(cuda_extra cuda13)"
}
