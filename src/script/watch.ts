import type { Position, Problem } from '../events/error.js';
import type { Lines } from './substitute.js';
import type { Variables } from './variables.js';

/**
 * Traps that write notes to `$__bc_notes`, from which a failure's line and the failures inside pipelines are read.
 * DEBUG runs before each command, when PIPESTATUS still describes the one before. The main shell's EXIT trap is the
 * script's to use. Passing "$_" last keeps that variable as it was, and the redirection keeps `set -x` quiet.
 */
export const WATCH_PRELUDE = String.raw`
__bc_line=0 __bc_level=$BASH_SUBSHELL __bc_seen=' '
__bc_watch() {
  if [[ $1 == *' 0' && $__bc_seen != *" $__bc_line "* && ! -o pipefail ]]; then
    local statuses=" $1 "
    statuses=${'$'}{statuses// 141/}
    if [[ $statuses == *[1-9]* ]]; then
      __bc_seen+="$__bc_line "
      echo "pipeline $__bc_line $1" >>"$__bc_notes"
    fi
  fi
  if [[ $__bc_level != "$BASH_SUBSHELL" ]]; then
    __bc_level=$BASH_SUBSHELL
    trap '{ __bc_watch "${'$'}{PIPESTATUS[*]}" 0 ""; } 2>/dev/null' EXIT
  fi
  if [[ $3 == "$0" && $2 -gt 1 && $BASH_COMMAND != __bc_end* ]]; then __bc_line=$2; fi
  case $BASH_COMMAND in
    exit | 'exit '* | 'exec '[!0-9\<\>]*) echo "stop $__bc_line $BASH_SUBSHELL simple" >>"$__bc_notes" ;;
  esac
  return 0
}
__bc_failed() {
  local kind=simple
  if [[ $BASH_COMMAND == '('* ]]; then kind=subshell; fi
  if [[ $- == *e* ]]; then echo "stop $__bc_line $BASH_SUBSHELL $kind" >>"$__bc_notes"; fi
}
__bc_end() {
  echo "stop $2 0 simple" >>"$__bc_notes"
  trap - ERR DEBUG
  exit "$1"
}
`;

/** Set on the script's first line, so that nothing in the prelude trips them. */
const TRAPS = `set -ET; trap '{ __bc_failed "$_"; } 2>/dev/null' ERR; trap '{ __bc_watch "\${PIPESTATUS[*]}" "$LINENO" "\${BASH_SOURCE-}" "$_"; } 2>/dev/null' DEBUG`;

/** Blank lines put the script where it stands in the build file, so that bash's own messages give the right line. */
const firstLineOf = (script: Lines): number => Math.max(2, script.positions[0]?.line ?? 2);

/** The file that bash runs. It reads its prelude from standard input, which keeps the values of variables off the disk. */
export function scriptFileText(script: Lines): string {
  const start = `eval "$(cat)"; exec </dev/null; ${TRAPS}`;
  return `${start}${'\n'.repeat(firstLineOf(script) - 1)}${script.text}\n\n{ __bc_end "$?" "$__bc_line"; } 2>/dev/null\n`;
}

export function positionOfLine(script: Lines, line: number): Position | undefined {
  return script.positions[Math.min(line - firstLineOf(script), script.positions.length - 1)];
}

const fieldsOf = (notes: string, kind: string): string[][] =>
  notes
    .split('\n')
    .map((note) => note.split(' '))
    .filter(([first]) => first === kind);

/** Where the script stopped. Bash runs no trap for a syntax error or an unset variable, but names the line. */
export function failurePosition(
  script: Lines,
  notes: string,
  logTail: string,
  scriptName: string,
): Position | undefined {
  const complaint = logTail
    .split('\n')
    .slice(-3)
    .find(
      (line) =>
        line.includes(`${scriptName}: line `) &&
        /syntax error|unexpected EOF|unbound variable|bad substitution|not set/.test(line),
    );
  if (complaint) return positionOfLine(script, Number(/: line (\d+):/.exec(complaint)?.[1]));
  const stops = fieldsOf(notes, 'stop');
  let stop = stops.pop();
  while (stop?.[3] === 'subshell' && Number(stops.at(-1)?.[2]) > Number(stop[2])) stop = stops.pop();
  return stop && positionOfLine(script, Number(stop[1]));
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
