import type { Problem } from '../events/error.js';
import { bareCode } from './assignments.js';
import { lex } from './lexer.js';
import { positionAt, type Substituted } from './substitute.js';

/** These succeed whatever the command before them did, and what they write looks complete. */
export function hiddenFailuresIn(script: Substituted): Problem[] {
  const code = bareCode(script.text, lex(script.text).contexts);
  const guarded = code.search(/\bpipefail\b/);
  const pipes = code.matchAll(
    /(?<!\|)\|&?\s*(?:\S*\/)?(tee|gzip|pigz|p?bzip2|xz|zstd|lzip|lz4|lzop|compress|brotli)(?![\w.-])/g,
  );
  return [...pipes]
    .filter(({ index }) => (guarded < 0 || index < guarded) && !script.text.includes('PIPESTATUS'))
    .map(({ 1: program, index }) => ({
      code: 'pipeline-failure',
      message: `if the command before \`| ${program}\` fails, the script goes on`,
      at: positionAt(script, index),
      hint: 'put `set -o pipefail` at the top of the script to stop there',
    }));
}
