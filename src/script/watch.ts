import type { Position, Problem } from '../events/error.js';
import { lex } from './lexer.js';
import { positionAt, type Lines } from './substitute.js';
import type { Variables } from './variables.js';

/** "$_" comes last so that it stays as it was, and the redirection keeps `set -x` quiet. */
const call = (line: string, file: string): string =>
  `'{ __bc_watch "$?" ${line} "${file}" "\${PIPESTATUS[@]}" "\${_-}"; } 2>/dev/null'`;
const ON_EXIT = `builtin trap ${call('1', '$0')} EXIT`;
/** A trap that only gives the watch one more turn. */
const NOTHING = `'{ : "\${_-}"; } 2>/dev/null'`;

/**
 * Writes notes to `$__bc_notes`, from which a failure's line and the failures inside pipelines are read.
 *
 * It runs before each command, when `$?` and PIPESTATUS still describe the one before. That includes the commands of
 * a trap, so the script is free to set its own EXIT and ERR traps: the first command of one shows that the script has
 * stopped. Bash counts an EXIT trap's lines from 1, and leaves BASH_COMMAND as it is while any trap runs.
 */
export const WATCH_PRELUDE = `
__bc_line=0 __bc_step=0 __bc_born=0 __bc_level=$BASH_SUBSHELL __bc_command= __bc_pipe= __bc_stopped=
__bc_note() { builtin echo "$1" >>"$__bc_notes" || :; }
__bc_stop() { __bc_note "stop $__bc_line $__bc_level $__bc_born $__bc_step $1"; }
# Bash copies a function's body at each call, so the usual case, one plain command after another, has a short one.
__bc_watch() {
  if [[ "$# $1 $4 $__bc_stopped $__bc_level $3" != "5 0 0  $BASH_SUBSHELL $0" || $2 == 1 ||
    $__bc_command == trap* || $BASH_COMMAND == [te][rx]* || \${FUNCNAME[1]-} == __bc_* ]]; then __bc_look "$@"
  else __bc_pipe=' 0' __bc_command=$BASH_COMMAND __bc_line=$2 __bc_step=$((__bc_step + 1)); fi
}
__bc_look() {
  if [[ \${FUNCNAME[2]-} == __bc_* ]]; then return 0; fi
  local __bc_now
  builtin printf -v __bc_now ' %s' "\${@:4:$#-4}"
  if [[ $__bc_now != "$__bc_pipe" && $__bc_now == ?*' 0' && \${__bc_now//141} == *[1-9]* && ! -o pipefail ]]; then
    __bc_note "pipeline $__bc_line$__bc_now"
  fi
  __bc_pipe=$__bc_now
  if [[ $__bc_level != "$BASH_SUBSHELL" ]]; then
    __bc_level=$BASH_SUBSHELL __bc_born=$__bc_step __bc_stopped=
    ${ON_EXIT}
    # A loop in a pipeline runs no EXIT trap.
    if [[ ! -o errtrace ]]; then builtin trap ${NOTHING} ERR; fi
    if [[ $3 == "$0" && $2 != 1 ]]; then __bc_line=$2; fi
    # A subshell of one program becomes that program, and runs no trap.
    __bc_stop -
  elif [[ $__bc_stopped && $BASH_COMMAND == "$__bc_command" ]]; then
    return 0
  elif [[ $1 != 0 && ($2$3 == "1$0" || $BASH_COMMAND == "$__bc_command" || $BASH_COMMAND == '( '*) ]]; then
    __bc_stopped=1 __bc_command=$BASH_COMMAND
    __bc_stop "$1"
    return 0
  elif [[ $__bc_command == 'trap '* && $__bc_level == 0 && -z $(builtin trap -p EXIT) ]]; then
    ${ON_EXIT}
  fi
  __bc_stopped= __bc_command=$BASH_COMMAND __bc_step=$((__bc_step + 1))
  if [[ $3 == "$0" && $2 != 1 ]]; then __bc_line=$2; fi
  case $BASH_COMMAND in
    'exec '[!0-9\\<\\>]*) __bc_stop - ;;
    # What lets us watch functions would also run this trap at the end of each.
    'trap '*' RETURN'*) builtin set +T ;;
  esac
  return 0
}
`;

/** Set on the script's first line, so that nothing in the prelude trips them. RETURN shows a function's last pipeline. */
const TRAPS = `set -T; ${ON_EXIT}; trap ${NOTHING} RETURN; trap ${call('"$LINENO"', '${BASH_SOURCE-}')} DEBUG`;

/** Blank lines put the script where it stands in the build file, so that bash's own messages give the right line. */
const firstLineOf = (script: Lines): number => Math.max(2, script.positions[0]?.line ?? 2);

/** The file that bash runs. It reads its prelude from standard input, which keeps the values of variables off the disk. */
export function scriptFileText(script: Lines): string {
  const start = `eval "$(cat)"; exec </dev/null; ${TRAPS}`;
  return `${start}${'\n'.repeat(firstLineOf(script) - 1)}${script.text}\n`;
}

/** Where the command on a line of that file starts. Bash may count it at its last line, or past the end. */
export function positionOfLine(script: Lines, line: number): Position | undefined {
  const index = line - firstLineOf(script);
  if (!(index >= 0)) return undefined;
  const text = script.text.trimEnd();
  const { contexts } = lex(text);
  const breaks = [...text.matchAll(/(\\*)\n/g)].slice(0, index).map(({ 1: slashes = '', index: start }) => ({
    at: start + slashes.length,
    isEscaped: slashes.length % 2 === 1 && contexts[start] !== 'comment',
  }));
  const last = breaks.findLast(({ at, isEscaped }) => contexts[at] === 'code' && !isEscaped);
  return positionAt(script, last ? last.at + 1 : 0);
}

const fieldsOf = (notes: string, kind: string): string[][] =>
  notes
    .split('\n')
    .map((note) => note.split(' '))
    .filter(([first]) => first === kind);

/** Where the script stopped, followed into the subshell whose failure stopped it. */
export function failurePosition(
  script: Lines,
  notes: string,
  logTail: string,
  scriptName: string,
): Position | undefined {
  const stops = fieldsOf(notes, 'stop').map(([, line, level, born, step, status]) => ({
    line: Number(line),
    level: Number(level),
    born,
    step,
    status,
  }));
  let stop = stops.findLast(({ level }) => level === 0);
  const complaint = complaintLine(script, logTail, scriptName, stop?.status);
  if (complaint) return positionOfLine(script, complaint);
  for (let outer = stop; outer;) {
    stop = outer;
    const { level, step, status } = outer;
    const inner = stops.findLast((each) => each.level > level && each.born === step);
    outer = inner && [status, '-'].includes(inner.status) ? inner : undefined;
  }
  return stop && positionOfLine(script, stop.line);
}

/** No trap runs before a syntax error, or the redirection of a loop or group, but bash names their line. */
function complaintLine(script: Lines, logTail: string, scriptName: string, status = '2'): number | undefined {
  const complaints = logTail.split('\n').filter((line) => line.includes(`${scriptName}: line `));
  const lineOf = (complaint = ''): number => Number(/: line (\d+):/.exec(complaint)?.[1]);
  const syntax = complaints.findLast((each) => /: line \d+: (syntax error|unexpected EOF)/.test(each));
  if (syntax && status === '2') return lineOf(syntax);
  const line = lineOf(complaints.at(-1));
  const isCompound = /((^|[\s;])(done|fi|esac|\})|\))\s*\d?[<>]/.test(
    script.text.split('\n')[line - firstLineOf(script)] ?? '',
  );
  return isCompound && status === '1' ? line : undefined;
}

export function warningsFrom(script: Lines, notes: string, variables: Variables): Problem[] {
  const pipelines = new Map(fieldsOf(notes, 'pipeline').map(([, line, ...statuses]) => [Number(line), statuses]));
  return [
    ...[...pipelines].map(([line, statuses]) => ({
      code: 'pipeline-failure',
      message: `a command failed inside a pipeline (exit statuses ${statuses.join(' | ')}), and the script went on`,
      at: positionOfLine(script, line),
      hint: 'put `set -o pipefail` at the top of the script to stop there',
    })),
    ...fieldsOf(notes, 'value').map(([, name = '']) => ({
      code: 'value-failed',
      message: `a command in <${name}> failed as the script started, so the exported value may be incomplete`,
      at: variables.get(name)?.at,
    })),
  ];
}
