# shellcheck shell=bash
# Sourced by the scripts that build out of tree, each under build/NAME.

top=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")
jobs=$(nproc)

# The generated makefiles keep `configure` up to date once it exists.
make_configure() {
  mkdir -p "$top/build"
  (
    flock 9
    [ -x "$top/configure" ] && [ -f "$top/Makefile.in" ] && exit
    output=$(autoreconf -i "$top" 2>&1) || { echo "$output" >&2; exit 1; }
  ) 9>"$top/build/autoreconf.lock"
}

# build NAME COMPILER CFLAGS [MAKE_ARGUMENT...]; `install` goes to build/NAME/prefix.
build() {
  local directory=$top/build/$1 compiler=$2 flags=$3
  shift 3
  make_configure && mkdir -p "$directory" || return
  if [ ! -f "$directory/Makefile" ]; then
    (cd "$directory" &&
      "$top/configure" -q --prefix="$directory/prefix" CC="$compiler" CFLAGS="$flags") || return
  fi
  make -s V=1 -C "$directory" -j"$jobs" "$@"
}
