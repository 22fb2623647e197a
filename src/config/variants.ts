import { BuildError } from '../events/error.js';
import { readEnvironment, type Layers } from './layers.js';
import type { Build, Value } from './model.js';
import { readRunsOn, type RunsOn } from './runs-on.js';
import { readName, type Findings, type Section } from './section.js';

export interface Variant {
  readonly name: string;
  readonly environment: Layers;
  readonly runsOn: RunsOn;
}

/** `readByValues` are the variables that sources, patch sets and the prefix read, which all variants share. */
export function readVariants(
  builder: Section<'builder'>,
  readByValues: ReadonlySet<string>,
  findings: Findings,
): Variant[] {
  const taken = new Map<string, Value>();
  const sections = builder
    .sections('variants', 'variants')
    .flatMap((section) => section.sections('variant', 'variant'));
  return sections.flatMap((section) => {
    const name = readName(section, taken, findings);
    const environment = readEnvironment(section.elements('environment'), findings);
    for (const [variable, { at }] of environment)
      if (readByValues.has(variable) || variable === 'root')
        findings.error(
          'bad-variant',
          `a variant cannot set ${variable}, since something that all variants share reads it`,
          at,
          'all variants have the same sources, patches, prefix and workspace; give this variable another name',
        );
    return name === undefined ? [] : { name, environment, runsOn: readRunsOn(section, findings) };
  });
}

/** A variant that no build is made for has nothing to hold its `<architecture>` and `<glibc>` against. */
export function checkVariantsAreMade(variants: readonly Variant[], builds: readonly Build[], findings: Findings): void {
  for (const { name, runsOn } of variants) {
    const claim = runsOn.architecture ?? runsOn.glibc;
    if (claim && !builds.some(({ variant }) => variant === name))
      findings.error(
        'bad-variant',
        `no build is made for the variant ${name}, so nothing would be checked against this`,
        claim.at,
        'give the variant a variable that the builds get, such as <CC>',
      );
  }
}

const MOST_PAIRS = 20_000;

/** Each build is read once for each variant, to find out whether it varies. */
export function checkPairs(builder: Section<'builder'>, variants: number, builds: number): void {
  if (variants * builds <= MOST_PAIRS) return;
  throw new BuildError(
    'limit',
    `${variants} variants of ${builds} builds are more than the 20,000 pairs that a config may have`,
    {
      at: builder.elements('variants')[0]!.at,
      hint: 'split the config, or choose a setting with -D in place of a variant',
    },
  );
}

/** The builds that are made once for each variant: those that can see one, and those that need such a build. */
export function varyingAmong<Written extends { readonly name: string; readonly mayVary: boolean }>(
  builds: readonly Written[],
  seesVariant: (build: Written) => boolean,
  needsOf: (build: Written) => readonly string[],
): Set<string> {
  const candidates = builds.filter(({ mayVary }) => mayVary);
  const varying = new Set(candidates.filter(seesVariant).map(({ name }) => name));
  for (const name of varying)
    for (const build of candidates) if (needsOf(build).includes(name)) varying.add(build.name);
  return varying;
}
