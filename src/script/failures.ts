// How a failure inside a value's command is noticed, in a pipeline or a nested command too.
import { bareCode } from './assignments.js';
import { lex } from './lexer.js';
import { applyEdits } from './references.js';

/** The status of a command that SIGPIPE ended, because the next one had read enough. */
const CUT_SHORT = 141;

/** After the mark: a command failed, and it was or was not the last of its pipeline. */
export const FAILED = { last: '!', piped: '|' } as const;

/**
 * Bash that prints the mark on standard error for each failure that is not handled with `||` or `if`. A descriptor of
 * our own would stay open in a daemon that a command starts, and the run would wait for it.
 */
export const failureWatch = (mark: string): string => `set -E
__bc_piped() { local __bc_s; for __bc_s; do ((__bc_s == 0 || __bc_s == ${CUT_SHORT})) || return "$__bc_s"; done; }
__bc_report() {
  if ((BASH_SUBSHELL == 0)) || __bc_piped "$@" || [[ /dev/fd/2 -ef /dev/fd/1 ]]; then return; fi
  if ((\${!#})); then printf '${mark}${FAILED.last}'; else printf '${mark}${FAILED.piped}'; fi >&2
}
trap '__bc_report "\${PIPESTATUS[@]}"' ERR
`;

/** `ldd --version 2>&1 | grep -q musl && …` asks grep alone, and `pipefail` would change its answer. */
const ASKS_GREP = /(?<!\|)\|&?\s*[ef]?grep\b[^;\n|)]*?(\s-[a-zA-Z]*q|\s--quiet|&&|[;\n]\s*then\b)/;
/** The last command of a pipeline whose status decides what runs next. */
const DECIDES = /(?<!\|)\|(?!\|)(?:(?!&&)[^;\n|()`])+(?=\|\||&&|;\s*then\b)/g;

/** Bash that gives `name` the output of an expansion, and notes in `__bc_failed` if that ends in a failure. */
export function watchedAssignment(name: string, word: string): string {
  const code = bareCode(word, lex(word).contexts).replace(/\[\[[^]*?\]\]/g, (test) => '_'.repeat(test.length));
  const edits = [...code.matchAll(DECIDES)].map(({ 0: command, index }) => ({
    start: index + command.length,
    end: index + command.length,
    text: ' || __bc_piped "${PIPESTATUS[@]}" ',
  }));
  return [
    `set ${ASKS_GREP.test(code) ? '+' : '-'}o pipefail`,
    `${name}=${applyEdits(word, edits)}`,
    '__bc_piped "$?" || __bc_failed=1',
  ].join('\n');
}
