# Installs packages with the system's own tool, as root in a test's system.
#   FORMAT NOTES LIST (declared|released FILE)...
# LIST gets the paths of the packages under test. A failure is noted with the number of its file.
set -u
format=$1 notes=$2 list=$3
shift 3
kinds=() files=() names=() versions=()
while (($#)); do kinds+=("$1") files+=("$2") && shift 2; done
declare -A installed=() was_link=()

fail() {
  printf '%s\0' install "$1" "$2" '' "${3-}" >>"$notes"
  exit 1
}

describe_deb() {
  local about
  about=$(dpkg-deb -W --showformat '${Package} ${Version} ${Architecture}' "${files[$1]}") || fail "$1" refused
  read -r "names[$1]" "versions[$1]" architecture <<<"$about"
  [[ " all $(dpkg --print-architecture) $(dpkg --print-foreign-architectures) " == *[[:space:]]$architecture[[:space:]]* ]] ||
    fail "$1" foreign "$architecture"
}

describe_rpm() {
  local about
  about=$(rpm -qp --nosignature --qf '%{NAME} %{EVR} %{ARCH}' "${files[$1]}") || fail "$1" refused
  read -r "names[$1]" "versions[$1]" architecture <<<"$about"
  [[ $(rpm -U --test --nodeps --nosignature "${files[$1]}" 2>&1) != *'different architecture'* ]] ||
    fail "$1" foreign "$architecture"
}

# dpkg keeps a folder where a package has a link, and the other way round, and says nothing.
check_links() {
  local mode path
  while read -r mode _ _ _ _ path; do
    [[ $mode == [ld]* ]] || continue
    [[ $mode == d* ]] || path=${path%% -> *}
    printf -v path '/%b' "${path#./}"
    path=${path%/}
    if [[ $mode == l* ]]; then
      [[ -L $path || ! -d $path ]] || fail "$1" folder "$path"
      was_link[$path]=${names[$1]}
    elif [[ $path && -L $path && ${was_link[$path]-} == "${names[$1]}" ]]; then
      fail "$1" link "$path"
    fi
  done < <(dpkg-deb -c "${files[$1]}")
}

install_deb() {
  local each old paths=()
  for each; do
    old=${installed[${names[each]}]-}
    # dpkg would go back to an older version, which apt never does by itself.
    [[ ! $old ]] || dpkg --compare-versions "${versions[each]}" gt "$old" || fail "$each" older "${versions[each]} after $old"
    installed[${names[each]}]=${versions[each]} paths+=("${files[each]}")
  done
  dpkg --force-confold -i "${paths[@]}" || fail "$1" refused
  for each; do check_links "$each"; done
}

install_rpm() {
  local each status=0 said paths=()
  for each; do paths+=("${files[each]}"); done
  rpm -Uv --nosignature "${paths[@]}" >"$list.log" 2>&1 || status=$?
  said=$(<"$list.log")
  echo "$said"
  ((status == 0)) || fail "$1" refused
  # rpm only warns of these.
  [[ $said != *'scriptlet failed'* && $said != *'does not exist - using root'* ]] || fail "$1" refused
}

# Files that follow each other go in together, until a package comes again, or declared files give way to released ones.
together=()
for at in "${!files[@]}"; do
  "describe_$format" "$at"
  for each in ${together[@]+"${together[@]}"}; do
    [[ ${names[each]} == "${names[at]}" || ${kinds[each]} != "${kinds[at]}" ]] || continue
    "install_$format" "${together[@]}"
    together=()
    break
  done
  together+=("$at")
done
"install_$format" "${together[@]}"

for at in "${!files[@]}"; do
  [[ ${kinds[at]} == released || ${kinds[*]} != *released* ]] || continue
  if [[ $format == deb ]]; then dpkg -L "${names[at]}"; else rpm -ql "${names[at]}"; fi
done >"$list"
exit 0
