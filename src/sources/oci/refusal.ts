import { isRecord, parseOrNothing } from '../../system/stored.js';

/** The reason in a refusal: the `errors` of the distribution API, or the field that a token server uses. */
export function reasonIn(body: string): string | undefined {
  const answer = parseOrNothing(body);
  if (!isRecord(answer)) return undefined;
  const errors: unknown[] = Array.isArray(answer.errors) ? answer.errors : [];
  const reasons = [
    ...errors.filter(isRecord).map(({ message, code }) => message || code),
    answer.details ?? answer.error_description ?? answer.message,
  ].filter((each) => typeof each === 'string');
  return reasons.join('; ') || undefined;
}
