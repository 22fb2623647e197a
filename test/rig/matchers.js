import { expect } from 'vitest';

const shown = (run) => `exit status ${run.status}\n--- stdout\n${run.stdout}--- stderr\n${run.stderr}`;
const holds = (text, part) => (typeof part === 'string' ? text.includes(part) : part.test(text));

expect.extend({
  /** Exit status 0, and each part is in the output. */
  toSucceed: (run, ...parts) => ({
    pass: run.status === 0 && parts.every((part) => holds(run.all, part)),
    message: () => `expected success ${parts.join(', ')}\n${shown(run)}`,
  }),
  /** Exit status 1 for an expected failure, not a bug, and each part is on standard error. */
  toFailWith: (run, ...parts) => ({
    pass:
      run.status === 1 && !run.all.includes('a bug in buildcreator') && parts.every((part) => holds(run.stderr, part)),
    message: () => `expected a failure with ${parts.join(', ')}\n${shown(run)}`,
  }),
});
