# Puts a failing stand-in first on the PATH for each program that would be found, but not as the test has installed it.
# Unlike a function, that also holds under `runuser`, `timeout` or another script.
#   SHIPPED NAME...      SHIPPED is a file that lists the installed paths, and each NAME is a program that was built.
__bc_guard_namesakes() {
  local path name found folder=/dev/shm/.namesakes programs=() names=("${@:2}")
  while IFS= read -r path; do
    [[ -f $path && -x $path ]] || continue
    programs+=("$path")
    [[ $path != */bin/"${path##*/}" && $path != */sbin/"${path##*/}" ]] || names+=("${path##*/}")
  done <"$1"
  for name in ${names[@]+"${names[@]}"}; do
    found=$(type -P -- "$name") || continue
    for path in ${programs[@]+"${programs[@]}"}; do [[ ! $found -ef $path ]] || continue 2; done
    [[ -d $folder ]] || mkdir "$folder"
    printf '#!/bin/sh\necho %q >&2\nexit 127\n' \
      "$name: the build has made this program, but the test has not installed it on its PATH; for the system's, write $found" >"$folder/$name"
  done
  [[ -d $folder ]] || return 0
  chmod 755 "$folder" "$folder"/*
  PATH=$folder:$PATH
}
