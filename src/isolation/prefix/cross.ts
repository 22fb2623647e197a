// Keeps the build machine and the target of a cross build apart. It is bash, since only the machine that runs a
// script knows its own processor, and what $CC is there.
import type { Build } from '../../config/model.js';
import { quote } from '../../system/process.js';

/** pkg-config keeps PKG_CONFIG_PATH, and of its own folders only those that a system has for the target. */
const FIND_TARGET = `local target= cross=
if [[ -n \${CC-} ]] && target=$($CC -dumpmachine 2>/dev/null </dev/null) && [[ $target =~ ^[[:alnum:]_]+-[[:alnum:]_.-]+$ ]]; then
  case \${target%%-*}:$HOSTTYPE in
    "$HOSTTYPE:$HOSTTYPE" | i?86:i?86 | arm*:arm* | arm64:aarch64 | p*64le:p*64le) ;;
    *) cross=1; export PKG_CONFIG_LIBDIR=\${PKG_CONFIG_LIBDIR-/usr/lib/$target/pkgconfig:/usr/$target/lib/pkgconfig} ;;
  esac
fi
`;

/**
 * The prefix goes to the end of the PATH, which also covers what the script has yet to install. Those of its programs
 * that can run here, and that would lose to the host's, keep their place through a wrapper.
 */
const ORDER_PATH = `local folder file byte index machine own= before= after= ours= IFS=: wrappers=\${TMPDIR:-/tmp}/.prefix-bin
local -a runnable=()
for folder in $PATH; do
  if [[ $folder = "$1/bin" || $folder = "$1/sbin" ]]; then ours+=:$folder
  elif [[ $ours ]]; then after+=:$folder
  else before+=$folder:; fi
done
[[ $ours ]] || return 0
for file in "$BASH" "$1"/sbin/* "$1"/bin/*; do
  if [[ $own ]]; then
    for folder in \${after#:} ''; do [[ ! -x $folder/\${file##*/} ]] || break; done
    [[ $folder && -f $file && -x $file && -r $file ]] || continue
  fi
  machine=
  for ((index = 0; index < 20; index++)); do
    LC_ALL=C IFS= read -r -d '' -n 1 byte || break
    case $index in [1-5] | 18 | 19) machine+=$byte ;; esac
  done <"$file"
  if [[ ! $own ]]; then own=$machine
  elif [[ $machine = ELF* && $machine != "$own" ]]; then cross=1
  else runnable+=("$file"); fi
done
[[ $cross ]] || return 0
PATH=$before$wrappers$after$ours
mkdir -p "$wrappers"
for file in "\${runnable[@]}"; do printf '#!%s\\nexec %q "$@"\\n' "$BASH" "$file" >"$wrappers/\${file##*/}"; done
((\${#runnable[@]} == 0)) || chmod +x "$wrappers"/*
`;

/** It runs once the build's variables are set. */
export function crossPrelude({ sandbox, rules }: Build): string {
  if (!sandbox || !rules.keepsCrossBuildsApart) return '';
  const body = FIND_TARGET + (sandbox.prefix ? ORDER_PATH : '');
  return `__bc_cross() {\n${body}}\n__bc_cross ${quote(sandbox.prefix?.text ?? '')} || :\nunset -f __bc_cross\n`;
}
