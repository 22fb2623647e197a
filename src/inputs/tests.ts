import { relative } from 'node:path';
import { hasArchiveName } from '../archive/detect.js';
import type { Build, Config, Test, Value } from '../config/model.js';
import { settingsOf } from '../config/settings.js';
import { BuildError } from '../events/error.js';
import { listOf } from '../events/wording.js';
import { imageOf, isolationOf } from '../isolation/choose.js';
import { mountAt, mountsOf } from '../isolation/view.js';
import { publishableEnv } from '../records/publishable.js';
import { sortedRecord } from '../sources/pin.js';
import { isFile } from '../system/files.js';
import { digestOf, hashEntry } from '../system/hash.js';
import { isInside, realPath } from '../system/paths.js';
import { entryAt, namesIn } from '../system/tree.js';
import { VERSION } from '../system/version.js';
import type { BuiltFiles } from '../workspace/state.js';
import { archivePaths, pathIn } from './archive-paths.js';
import type { RunFacts } from './facts.js';
import { imageDigest } from './image.js';
import { keyOf } from './input.js';
import { inputsOf, storedInputs, type Input, type InputKind } from './kinds.js';
import { originDigest } from './pristine.js';
import type { ResolvedBuild } from './resolve.js';

/** One for each test: all that it is given, beside what its build has and makes. */
export function testInputs(config: Config, build: Build, facts: RunFacts): Input[] {
  return build.tests.map((test) => ({
    kind: 'test',
    name: `${test.name} of ${build.name}`,
    value: digestOfTest(config, test, facts),
  }));
}

/** Nothing until its image has been retrieved. */
function digestOfTest(config: Config, { installs, system }: Test, facts: RunFacts): string | undefined {
  const { scope, scripts } = system;
  const image = imageOf(system);
  const copy = image && facts.retrieved(image);
  if (image && !copy) return undefined;
  const variables = [...scope.variables.values()];
  const env = Object.fromEntries(system.env.map((name) => [name, scope.env[name] ?? '']));
  const hasSecret =
    variables.some(({ isSecret }) => isSecret) ||
    digestOf(publishableEnv(config, system, env)) !== digestOf(sortedRecord(Object.entries(env)));
  return digestOf([
    [scripts.build!.written, scripts.build!.text, installs.map(({ text }) => text)],
    [
      variables.map(({ name, parts }) => [name, parts]),
      env,
      hasSecret && facts.salt(),
      isolationOf(system).prefix?.text,
    ],
    copy && [imageDigest(image, facts), originDigest(copy), settingsOf(image).map(({ data }) => data)],
  ]);
}

/** A file that a test installs. */
export interface Installed {
  readonly install: Value;
  /** As the records name it: from the build's release folder, or as `<install>` has it. */
  readonly shown: string;
  readonly file: string;
  readonly sha256: string;
  /** It is a `<file>`, and of no release of this run. */
  readonly isDeclared: boolean;
  /** The `<from>` of the archive of this build that it is, if it is one. */
  readonly packedFrom?: string;
}

export async function installsOf(resolved: ResolvedBuild, { installs, system }: Test): Promise<Installed[]> {
  const { build, places } = resolved;
  const archives = archivePaths(resolved);
  const files: Installed[] = [];
  for (const install of installs) {
    const path = pathIn({ ...resolved, build: system }, install.text);
    const declared = mountsOf(resolved, 'file').find((mount) => mount.path === path);
    const found = declared ? { mount: declared, hostPath: declared.hostPath } : mountAt(resolved, path);
    const isShipped = found && ['release', 'dependency', 'file'].includes(found.mount.role);
    const file = isShipped ? realPath(found.hostPath) : undefined;
    if (!file || !isFile(file) || !(declared ?? isInside(realPath(found!.mount.hostPath), file)))
      throw new BuildError('not-found', `${path} is not a file of a release, nor one that ${build.name} declares`, {
        at: install.at,
        hint: `${isShipped ? `there is ${listOf(namesIn(found.mount.hostPath).filter(hasArchiveName), 5) || 'no archive'}; ` : ''}name the <to> of an <archive>, or declare the file with <dependency><file>`,
      });
    const shown = declared?.name ?? relative(places.release(build.name), path);
    const packedFrom = archives.find(({ to }) => to === path)?.from;
    files.push({
      install,
      shown,
      file,
      sha256: await hashEntry(entryAt(file, shown)),
      isDeclared: !!declared,
      packedFrom,
    });
  }
  return files;
}

/** The key of a test's result. */
export async function keyOfTest(
  config: Config,
  resolved: ResolvedBuild,
  test: Test,
  files: BuiltFiles,
  facts: RunFacts,
): Promise<string> {
  const installs = (await installsOf(resolved, test)).map(({ shown, sha256, packedFrom }) => [
    shown,
    sha256,
    packedFrom,
  ]);
  const own = inputsOf('files', resolved.inputs);
  const given =
    installs.length > 0
      ? keyOf(own.filter(({ kind }) => OF_THE_SYSTEM.includes(kind)))
      : [keyOf(own), files.digest, files.hasFreshTrees, storedInputs(inputsOf('outputs', resolved.inputs))];
  return digestOf(['test', VERSION, process.arch, digestOfTest(config, test, facts), installs, given]);
}

/** The inputs of a build that a test on a fresh system has too. */
const OF_THE_SYSTEM: readonly InputKind[] = ['variable', 'env', 'file', 'fileOrder', 'tools', 'mount'];
