import { packageCachesOf } from '../../config/caches.js';
import { imagesIn, type Config, type Signing } from '../../config/model.js';
import { scriptsOf } from '../../config/tasks.js';
import { BuildError, problemsOf, type Problem } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { hideInProse } from '../../events/secrets.js';
import { distance } from '../../events/wording.js';
import { declaredFiles } from '../../isolation/declared.js';
import { mountChecksOf } from '../../isolation/host-mounts.js';
import { downloadsOf, poolProblemsIn, toolProblemsIn, withheldFromSources, withheldIn } from '../../isolation/slips.js';
import { lockedPin, lockProblems, readLock, remoteLocations } from '../../records/lock-file.js';
import { anyAssignment, bareCode } from '../../script/assignments.js';
import { FIXED_NAMES } from '../../script/builtins.js';
import { hiddenFailuresIn } from '../../script/hidden-failures.js';
import { lex } from '../../script/lexer.js';
import { isOurs, type ScriptScope } from '../../script/scope.js';
import { positionAt, type Substituted } from '../../script/substitute.js';
import { isPinnedByDigest } from '../../sources/digests.js';
import { isLocal } from '../../sources/fetch.js';
import { findLocal } from '../../sources/local/source.js';
import { keyFilesOf, readKeys } from '../../sources/signatures/keys.js';
import { needsNetwork } from '../../sources/source-type.js';
import { isFile } from '../../system/files.js';
import { tryTool } from '../../system/process.js';
import { checkFixes, sbomGaps, unmatchedSources } from './check-audit.js';

export interface Checked {
  readonly errors: readonly Problem[];
  readonly warnings: readonly Problem[];
  /** What could be done better. It never fails the check, even under `--strict`. */
  readonly advice?: readonly Problem[];
}

/** All that can be found without a network, a workspace or running a script. */
export async function check(job: Job, load: () => Promise<Config>, isAudit = false): Promise<Checked> {
  const errors: Problem[] = [];
  const attempt = async <T>(work: () => T | Promise<T>): Promise<T | undefined> => {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof BuildError)) throw error;
      errors.push(...problemsOf(error));
      return undefined;
    }
  };
  const config = await attempt(load);
  if (!config)
    return {
      errors: errors.filter(({ isWarning }) => !isWarning),
      warnings: errors.filter(({ isWarning }) => isWarning),
    };

  const lock = await attempt(() => readLock(config));
  const warnings = [...config.warnings, ...(lock ? lockProblems(config, lock) : [])];
  for (const location of [...config.sources, ...config.patchSets]) {
    if (isLocal(location) && location.addresses.length === 1)
      await attempt(() => findLocal(location, location.addresses[0], config.root));
  }
  for (const { signing } of [...config.sources, ...config.patchSets])
    if (signing) await attempt(() => checkSigning(signing));
  const used = new Set([...config.builds.flatMap(({ sources }) => sources), ...imagesIn(config)]);
  for (const { name, at } of config.sources.filter((source) => !used.has(source))) {
    warnings.push({
      code: 'unused-source',
      message: `no build uses the source ${name}`,
      at,
      hint: "add it to a build's <dependency>, or remove it",
    });
  }
  for (const location of remoteLocations(config)) {
    const { type } = location.definition;
    if (type === 'git' || type === 'svn' || isPinnedByDigest(location) || location.signing || lockedPin(lock, location))
      continue;
    warnings.push({
      code: 'unpinned',
      message: `nothing checks what is downloaded for ${location.name}`,
      at: location.urlAt,
      hint: `add ${type === 'oci' ? '@sha256:DIGEST' : '<sha256>'}, or run \`buildcreator lock\``,
    });
  }
  const advice: Problem[] = [];
  for (const build of config.builds) {
    const files = await attempt(() => declaredFiles(config, build));
    for (const checkMount of mountChecksOf(build)) await attempt(checkMount);
    warnings.push(...withheldIn(build, files ?? []), ...poolProblemsIn(build), ...packageCachesOf(build));
    if (files) warnings.push(...(await toolProblemsIn(config, build)));
    advice.push(...withheldFromSources(build));
    for (const script of [build, ...build.tests.map(({ system }) => system)].flatMap(scriptsOf)) {
      await attempt(() => checkSyntax(job, script));
      warnings.push(...typosIn(script, build.scope), ...hiddenFailuresIn(script));
      advice.push(...ownPackingIn(script));
    }
  }
  const fixes = await checkFixes(job, config, isAudit);
  errors.push(...fixes.errors);
  warnings.push(...fixes.warnings);
  if (isAudit) warnings.push(...config.builds.flatMap(downloadsOf));
  advice.push(...fixes.advice, ...(isAudit ? [...unmatchedSources(config), ...sbomGaps(config)] : []));
  // Each variant of a build has the same faults.
  const once = (problems: readonly Problem[]): Problem[] => [
    ...new Map(problems.map((each) => [JSON.stringify(each), each])).values(),
  ];
  return hideInProse(
    { errors: once(errors), warnings: once(warnings), advice: advice.length > 0 ? once(advice) : undefined },
    config.secrets,
  );
}

function checkSigning(signing: Signing): void {
  readKeys(keyFilesOf(signing), signing);
  for (const address of [signing.signature, signing.checksums])
    if (address && !needsNetwork(address) && !isFile(address.url))
      throw new BuildError('signature-missing', `${address.shown} is not a file`, { at: signing.at });
}

async function checkSyntax(job: Job, script: Substituted): Promise<void> {
  // `bash -n` does not run the shopt that would make such patterns legal.
  const options = /\bshopt\b.*\bextglob\b/.test(script.text) ? ['-O', 'extglob'] : [];
  const { status, stderr } = await tryTool(job, 'bash', ['-n', ...options], {
    input: `${script.text}\n`,
    env: { BASH_ENV: undefined },
  });
  if (status === 0 && stderr === '') return;
  const [, line = '1', message = stderr] = /line (\d+): (.*)/.exec(stderr) ?? [];
  const [, start = line] = /here-document at line (\d+)/.exec(message) ?? [];
  const last = script.text.trimEnd().split('\n').length;
  const at = script.positions[Math.min(Number(start), last) - 1] ?? script.positions[0];
  throw new BuildError(
    'bad-script',
    `bash cannot read this script: ${message.replace(/^warning: | at line \d+/g, '')}`,
    { at },
  );
}

function ownPackingIn(script: Substituted): Problem[] {
  const code = bareCode(script.text, lex(script.text).contexts);
  const calls = code.matchAll(
    /(?<![\w.-])tar[ \t]+(?:-C[ \t]+\S+[ \t]+)?-?(?=[a-zA-Z]*c)[a-zA-Z]*[zJa][a-zA-Z]*[ \t]/g,
  );
  return [...calls].map(({ index }) => ({
    code: 'own-packing',
    message: '<archive> packs on all cores and gives the same bytes every time, which this `tar` does not',
    at: positionAt(script, index),
  }));
}

/** A name that the shell would quietly replace with nothing. */
function typosIn(script: Substituted, scope: ScriptScope): Problem[] {
  const { text } = script;
  const { contexts } = lex(text);
  const known = [
    ...FIXED_NAMES,
    'writeVersions',
    'writeLicenses',
    'releaseOf',
    ...scope.variables.keys(),
    ...scope.sources,
  ].filter((name) => name.length >= 3);
  const problems = new Map<string, Problem>();
  for (const { 1: name, 2: rest = '', index } of text.matchAll(/\\[^]|\$\{?([A-Za-z_]\w*)((?:[-.]\w+)*)/g)) {
    if (!name || name.startsWith('__bc_') || contexts[index] === 'comment' || problems.has(name) || isOurs(scope, name))
      continue;
    if (scope.env[name] !== undefined || anyAssignment(text, name) >= 0) continue;
    const pieces = rest.split(/(?=[-.])/);
    const spellings = [name, ...pieces.map((_, count) => name + pieces.slice(0, count + 1).join(''))];
    const isNear = (spelling: string, other: string): boolean =>
      Math.abs(spelling.length - other.length) <= 1 &&
      (distance(spelling, other) === 1 || spelling.toLowerCase() === other.toLowerCase());
    const [typo, meant] =
      spellings.flatMap((spelling) =>
        known.filter((other) => isNear(spelling, other)).map((other) => [spelling, other]),
      )[0] ?? [];
    if (meant)
      problems.set(name, {
        code: 'typo',
        message: `$${typo} is not set here`,
        at: positionAt(script, index),
        hint: `did you mean $${meant}?`,
      });
  }
  return [...problems.values()];
}
