// A generated config gives the same files with and without the sandbox, or the run says what differs.
import fc from 'fast-check';
import { expect } from 'vitest';
import { has, test } from '../../rig/project.js';

const SAMPLE = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 8) };

const NAMES = ['fips', 'flavour', 'with_zlib', 'LEVEL', 'CHANNEL'];
const BUILDS = ['low', 'mid', 'top'];
const CALLER = { LEVEL: 'callers', flavour: 'callers', TAG: 'v7' };

const VALUES = [
  () => 'on',
  (name) => `$${name}`,
  (name) => `\${${name}:-default}`,
  () => '${TAG:-dev}-${UNSET:-none}',
  () => '$(yes a | head -1 | tr a b)',
  () => '$(cat $low_source/VERSION)',
  (name) => (name === 'fips' ? 'off' : 'after-$fips'),
];
const AFTER_FIPS = VALUES.length - 1;

const some = (max) => fc.subarray(NAMES, { maxLength: max });
const rarely = (...values) => fc.constantFrom(...values, ...Array(values.length * 5).fill(undefined));
const configs = fc.record({
  variables: fc.tuple(
    ...NAMES.map(() => fc.record({ value: fc.nat(VALUES.length - 1), mark: fc.constantFrom('', '', 'true', 'false') })),
  ),
  builds: fc.tuple(...BUILDS.map(() => fc.record({ named: some(2), declared: some(1), inArchive: some(1) }))),
  variant: fc.option(fc.constantFrom(...NAMES), { freq: 2 }),
  define: fc.option(fc.constantFrom(...NAMES), { freq: 2 }),
  toolchain: fc.constantFrom('none', 'mounted'),
  slip: rarely('unmounted', 'undeclared file'),
});

/** Upstream's script, which reads every variable without the config's knowing. */
const UPSTREAM = `${NAMES.map((name) => `echo "$${name}" >"$1/${name}"`).join('\n')}\nuname -s >"$1/PATH"\n`;

function configOf({ variables, builds, variant, toolchain, slip }, isSandboxed) {
  const environment = Object.fromEntries(
    variables.map(({ value, mark }, index) => [
      NAMES[index] + (mark && ` export="${mark}"`),
      VALUES[value](NAMES[index]),
    ]),
  );
  if (toolchain === 'mounted' || slip === 'unmounted') environment.PATH = '$HOME/sdk/bin:$PATH';
  if (slip === 'undeclared file') environment.STAMP = '$(cat STAMP | tr -d v)';
  return {
    sandbox: isSandboxed ? { mount: toolchain === 'mounted' && slip !== 'unmounted' ? '~/sdk' : undefined } : undefined,
    environment,
    variants: variant ? { variant: { name: 'v', environment: { [variant]: 'varied' } } } : undefined,
    sources: BUILDS.map((name) => ({ name: `${name}_source`, url: 'upstream' })),
    builds: builds.map(({ named, declared, inArchive }, index) => ({
      name: BUILDS[index],
      builds: BUILDS[index - 1],
      sources: [`${BUILDS[index]}_source`],
      env: declared,
      build: `mkdir $release/out; sh $${BUILDS[index]}_source/make $release/out; : ${named.map((name) => `$${name}`).join(' ')}`,
      archive: inArchive.map((name) => ({ from: '$release/out', to: `$release/out-\${${name}}.tar` })),
    })),
  };
}

test.runIf(has('bwrap'))('the sandbox changes no file without a word', { timeout: 600_000 }, async ({ project }) => {
  project.write({ 'upstream/make': UPSTREAM, 'upstream/VERSION': '4.2\n', STAMP: 'v1\n' });
  project.sh(`mkdir -p ~/sdk/bin; printf '#!/bin/sh\\necho certified\\n' >~/sdk/bin/uname; chmod +x ~/sdk/bin/uname`);
  const seen = { same: 0, explained: 0 };
  const outcome = async (config, isSandboxed) => {
    project.sh('rm -rf builder');
    project.configure(configOf(config, isSandboxed));
    const run = await project.run(...(config.define ? ['-D', `${config.define}=defined`] : []), { env: CALLER });
    const filesOf = (build) =>
      project.tree(`builder/release/${project.list('builder/release').find((name) => name.startsWith(build))}/out`);
    return { run, files: run.status === 0 ? BUILDS.map(filesOf) : undefined };
  };
  await fc.assert(
    fc.asyncProperty(configs, async (config) => {
      const [plain, { run, files }] = [await outcome(config, false), await outcome(config, true)];
      expect(plain.run).toSucceed();
      if (config.slip) return void expect(run).toFailWith(/add <mount>~\/sdk<\/mount>|add <file>STAMP<\/file>/);
      expect(run).toSucceed();
      // In a variant each build has private trees, so outside the sandbox a value may not find another's.
      const hasFailedOutside = (name) =>
        plain.run.stderr.includes(`a command in <${name}> failed`) ||
        (name !== 'fips' && config.variables[NAMES.indexOf(name)]?.value === AFTER_FIPS && hasFailedOutside('fips'));
      for (const index of BUILDS.keys())
        for (const [name, text] of Object.entries(plain.files[index])) {
          const mark = config.variables[NAMES.indexOf(name)]?.mark;
          if (files[index][name] === text) seen.same++;
          else if (hasFailedOutside(name)) seen.explained++;
          else {
            expect(
              mark,
              `${name} in ${BUILDS[index]}: ${text} outside, ${files[index][name]} inside\n${project.read('build.config')}`,
            ).toBe('');
            expect(run.stderr).toMatch(new RegExp(`warning: .*\\b${name} (is given|reaches|is not given)`));
            seen.explained++;
          }
        }
    }),
    { ...SAMPLE, endOnFailure: true },
  );
  expect(seen.same).toBeGreaterThan(seen.explained);
});
