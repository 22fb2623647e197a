import type { Problem } from '../events/error.js';

/** The codes of warnings that a config may draw although it passed `check --strict` of release 0.2.0. */
const ADVISORY = [
  'variable-unmarked',
  'source-of-value',
  'tools-mixed',
  'tool-missing',
  'goals-race',
  'cache-of-packages',
  'unlisted-downloads',
];

export const failsStrictCheck = ({ code }: Problem): boolean => !ADVISORY.includes(code);
