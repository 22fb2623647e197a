# Notes where a script stops. Neither trap reaches a function or a subshell, and watch.ts leaves them out of a script
# that could touch a trap. ERR knows the line, and EXIT also sees `exit` and failures inside functions.
trap '{ [[ ! -o errexit ]] || __bc_note error "$LINENO" "" "" "$BASH_COMMAND"; } 2>/dev/null' ERR
trap '{ __bc_note exit "${BASH_LINENO[*]-}" "" "" "$BASH_COMMAND"; } 2>/dev/null' EXIT
