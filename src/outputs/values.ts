// The values that name and date an output.
import type { Value } from '../config/model.js';
import { FIXED_DATE } from '../config/sandbox-environment.js';
import { BuildError } from '../events/error.js';
import type { ResolvedBuild } from '../inputs/resolve.js';
import { namesReadBy } from '../script/formula.js';
import { findReferences } from '../script/references.js';

export function dateOf(epoch: string | undefined): number {
  if (!epoch) return FIXED_DATE;
  if (/^\d{1,10}$/.test(epoch) && Number(epoch) < 2 ** 32) return Number(epoch);
  throw new BuildError('bad-value', `SOURCE_DATE_EPOCH is ${epoch}, not a count of seconds since 1970`, {
    hint: 'set it as in `date +%s`, or unset it',
  });
}

export const archiveDate = ({ values, env }: ResolvedBuild): number =>
  dateOf(values.get('SOURCE_DATE_EPOCH') ?? env.SOURCE_DATE_EPOCH);

/** A command that only exits with 1, as `test` does, may be meant to give nothing. One that complains is not. */
export function refuseFailedValues({ build: { scope }, evaluation }: ResolvedBuild, values: readonly Value[]): void {
  for (const { text, at } of values) {
    const names = findReferences(
      text,
      (name) => scope.variables.has(name),
      () => false,
    ).map(({ name }) => name);
    const failed = [...namesReadBy(names, scope)].find(
      (name) => evaluation.get(name)?.failure?.stderr && !evaluation.get(name)!.failure!.isInner,
    );
    if (failed === undefined) continue;
    throw new BuildError('value-failed', `this archive cannot be named, since a command in <${failed}> failed`, {
      at,
      detail: evaluation.get(failed)!.failure!.stderr,
      hint: 'what the command reads must be there before the release script starts',
    });
  }
}
