// A test is read as a build of its own, after the real ones, so that what it names changes nothing for them.
import { mayTakePackagesAsFiles } from '../compat/installs.js';
import { installFault } from './installs.js';
import type { Problem } from '../events/error.js';
import { builtinOf } from '../script/builtins.js';
import { instanceOf, type Instance, type Surroundings } from './instance.js';
import type { Build, Test, Value } from './model.js';
import { otherPrefixFor } from './passes.js';
import type { WrittenSandbox } from './sandbox.js';
import { Findings, readName } from './section.js';
import { writesNotices } from './tasks.js';
import { namesLeftToShell } from './build-checks.js';
import { linesOf, type WrittenBuild } from './written-build.js';

/** `buildFor` makes the build of a test's instance. */
export function readTests(
  build: Build,
  instance: Instance,
  around: Surroundings,
  buildFor: (instance: Instance) => Build,
  findings: Findings,
): Test[] {
  const { written, variant } = instance;
  if (!around.rules.readsTests || written.tests.length === 0) return [];
  // An instance is read for each variant, and finds the same mistakes.
  const found = new Findings();
  const sandbox = written.sandbox ?? around.sandbox;
  if (!sandbox)
    found.error('bad-value', '<test> is for sandboxed builds', written.tests[0]!.at, 'add <sandbox/> to the config');
  const taken = new Map<string, Value>();
  const tests = written.tests.flatMap((section, index): Test[] => {
    const name = section.optional('name') ? readName(section, taken, found) : String(index + 1);
    if (!section.optional('name')) taken.set(name!, { text: name!, at: section.at });
    const [installs, image, script] = [
      section.values('install'),
      section.optional('image'),
      linesOf(section.single('script'), found),
    ];
    if (!script) found.error('missing-element', '<test> has no <script>', section.at, 'add <script>…</script>');
    if (image && installs.length === 0)
      found.error(
        'bad-value',
        "a test without <install> runs on the trees, with the build's tools",
        image.at,
        'add <install>, or remove <image>',
      );
    if (!sandbox || !script || !name) return [];
    const isInstalled = installs.length > 0;
    const fault = installFault(installs, image ? 'own' : sandbox.image && 'build');
    // A name that ends in a variable is judged when the test runs.
    if (fault && !mayTakePackagesAsFiles(build) && installs.every(({ text }) => /\.\w+$/.test(text)))
      found.merge({ errors: [fault], warnings: [] });
    const own = instanceOf(
      {
        ...written,
        scripts: { build: script, release: undefined },
        // Read as a <from> is, so that the test gets the variables in them.
        archives: installs.map((from) => ({ from })),
        packages: [],
        debugSymbols: undefined,
        tools: isInstalled ? [] : written.tools,
        timeout: section.optional('timeout') ?? written.timeout,
        sandbox: isInstalled ? cleanSystem(sandbox, image) : sandbox,
      },
      variant,
      { ...around, prefix: otherPrefixFor(build, installs) ?? around.prefix },
      new Map(),
    );
    const warnings = [...own.scripts.build!.warnings];
    found.merge({ errors: [...own.findings.errors, ...outOfReach(own, build, isInstalled)], warnings });
    const system = {
      ...buildFor(own),
      sources: isInstalled ? [] : build.sources,
      needs: isInstalled ? [] : build.needs,
      // The build has had this check, and another system is meant to lack its tools.
      rules: { ...around.rules, checksTools: false },
    };
    if (!variant) found.merge({ errors: variantsUnseen(system, around, written), warnings: [] });
    return [{ name, at: section.at, installs, system }];
  });
  if (new Set(tests.map(({ name }) => name)).size < tests.length)
    found.error(
      'duplicate',
      `two tests of ${written.name} have one name`,
      written.at,
      'a test without <name> has its number',
    );
  findings.merge(found);
  return tests;
}

/** A build that is made once is tested once, so no variant's value would ever be tried. */
function variantsUnseen(
  system: Build,
  { variants }: Surroundings,
  { mayVary, environment: own }: WrittenBuild,
): Problem[] {
  const left = [...namesLeftToShell(system)].map(([name, { at }]) => [name, at] as const);
  return [...system.scripts.build!.uses, ...left]
    .filter(([name]) =>
      variants.some(
        ({ environment }) =>
          (name === 'variant' && !system.scope.variables.has(name)) ||
          (mayVary && environment.has(name) && !own.has(name)),
      ),
    )
    .map(([name, at]) => ({
      code: 'bad-variant',
      message: `this test reads $${name}, but ${system.family} is made and tested once, with no variant's variables`,
      at,
      hint: `to test each variant, have a script of ${system.family} read $${name}; to keep it once, give the test another variable`,
    }));
}

/** With no image of its own, it has the build's tools. */
function cleanSystem(sandbox: WrittenSandbox, image: Value | undefined): WrittenSandbox {
  return { ...sandbox, image: image ?? sandbox.image, mounts: image ? [] : sandbox.mounts, caches: [], network: false };
}

/** The folders that a test's script names, and will not have. */
function outOfReach({ scripts: { build: script }, scope }: Instance, build: Build, isInstalled: boolean): Problem[] {
  const has = { source: build.sources, build: build.needs };
  const problems = [...script!.uses].flatMap(([name, at]): Problem[] => {
    const needs = builtinOf(name, { ...scope, aliases: build.scope.aliases })?.needs;
    if (isInstalled && (needs ?? name === 'release'))
      return [
        {
          code: 'bad-value',
          message: `a test with <install> sees only what it installs, and not $${name}`,
          at,
          hint: 'use $prefix, or declare what it reads with <dependency><file>',
        },
      ];
    if (!needs || has[needs.kind].some((each) => each.name === needs.name)) return [];
    return [
      {
        code: 'bad-value',
        message: `this test uses the ${needs.kind} ${needs.name}, which ${build.family} does not`,
        at,
        hint: `add <${needs.kind}>${needs.name}</${needs.kind}> to the build's <dependency>`,
      },
    ];
  });
  const notices = {
    code: 'bad-value',
    message: 'a test cannot call $writeLicenses',
    at: script!.positions[0],
    hint: 'call it in a script of the build',
  };
  return [...problems, ...(writesNotices(script) ? [notices] : [])];
}
