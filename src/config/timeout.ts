import type { Value } from './model.js';
import type { Findings } from './section.js';
import { expandValue, type Scope } from './values.js';

/** Node's timers end at 24 days. */
const MOST_SECONDS = 2_000_000;

export function readTimeout(written: Value | undefined, scope: Scope, findings: Findings): number | undefined {
  const text = written && findings.attempt(written.at, () => expandValue(written.text, scope));
  if (text === undefined) return undefined;
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= MOST_SECONDS) return Number(text);
  return findings.error(
    'bad-value',
    `<timeout> is a whole number of seconds from 1 to ${MOST_SECONDS}, not ${text || 'nothing'}`,
    written!.at,
    'for example <timeout>3600</timeout> for an hour; leave it out for no limit',
  );
}
