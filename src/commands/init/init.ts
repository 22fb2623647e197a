import { appendFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { SYSTEM_PATH } from '../../config/sandbox-environment.js';
import { BuildError, messageOf } from '../../events/error.js';
import type { Job } from '../../events/job.js';
import { secretsInUrl } from '../../events/secrets.js';
import { listOf } from '../../events/wording.js';
import { sandboxFault } from '../../isolation/bubblewrap/probe.js';
import { RESERVED_NAMES } from '../../script/builtins.js';
import type { Network } from '../../sources/source-type.js';
import { isFile, lookAt, makeFolder } from '../../system/files.js';
import { shownPath } from '../../system/paths.js';
import { findProgram } from '../../system/process.js';
import { readIfThere } from '../../system/stored.js';
import { withTempFolders } from '../temp-folders.js';
import type { BuildSystemName } from './build-systems.js';
import { buildText, configText } from './copying-text.js';
import { inspectUrl, type Inspected } from './inspect-url.js';
import { stackText } from './stack-text.js';

export interface Started {
  readonly files: readonly string[];
  readonly sources: readonly (Omit<Inspected, 'system'> & { readonly buildsWith?: BuildSystemName })[];
  /** `buildcreator lock` has to come first, since Maven has no lock file of its own. */
  readonly needsLock?: true;
}

const TAKEN = [...RESERVED_NAMES, 'version', 'root', 'prefix', 'variant', 'writeLicenses'];

function freeName(wanted: string, sources: readonly Inspected[]): string {
  let name = wanted;
  for (let number = 2; TAKEN.includes(name) || sources.some((each) => each.name === name); number++)
    name = `${wanted}${number}`;
  return name;
}

export async function init(
  configFile: string,
  cwd: string,
  urls: readonly string[],
  network: Network,
): Promise<Started> {
  const { job } = network;
  const refuseExisting = (file: string): void => {
    if (lookAt(file))
      throw new BuildError('exists', `${shownPath(cwd, file)} exists already, and init overwrites nothing`, {
        hint: 'run it in another folder',
      });
  };
  refuseExisting(configFile);
  const sources: Inspected[] = [];
  await withTempFolders(job, async (scratch) => {
    for (const url of urls) {
      const source = await inspectUrl(url, cwd, scratch, network);
      sources.push({ ...source, name: freeName(source.name, sources) });
      if (secretsInUrl(url).length > 0)
        job.warn({
          code: 'credentials-left-out',
          message: `the credentials of ${source.url} are not written to the config`,
          hint: 'put them in ~/.netrc, or in the URL through a variable',
        });
    }
  });
  const fault = sandboxFault();
  const [hasSandbox, isStack] = [fault === undefined, sources.some(({ system }) => system)];
  const build = sources[0]?.name ?? 'hello';
  const buildFile = join(dirname(configFile), 'builds', `${build}.config`);
  const texts: (readonly [string, string])[] = isStack
    ? [[configFile, stackText(sources, freeName('app', sources), hasSandbox)]]
    : [
        [configFile, configText(sources, hasSandbox, relative(dirname(configFile), buildFile))],
        [buildFile, buildText(build, sources)],
      ];
  for (const [file] of texts) refuseExisting(file);
  writeAll(texts);
  if (isStack && fault)
    job.warn({
      code: 'no-sandbox',
      message: `${fault.message}, so in this config the builds do not see each other's files, and nothing is audited, tested or prefetched`,
      hint: `${fault.problems[0]!.hint!.replace(/; or go on.*/, '')}; then remove the config, and run init again`,
    });
  for (const source of sources) warnOfNeeds(job, source, hasSandbox);
  return {
    files: [...texts.map(([file]) => file), ...ignoreWorkspace(job, cwd)].map((file) => shownPath(cwd, file)),
    sources: sources.map(({ system, ...source }) => ({ ...source, buildsWith: system?.name })),
    needsLock: (hasSandbox && sources.some(({ system }) => system?.name === 'maven')) || undefined,
  };
}

/** All of them, or none. */
function writeAll(texts: readonly (readonly [string, string])[]): void {
  const written: string[] = [];
  try {
    for (const [file, text] of texts) {
      makeFolder(dirname(file));
      writeFileSync(file, text, { flag: 'wx' });
      written.push(file);
    }
  } catch (error) {
    for (const file of written) rmSync(file);
    throw error;
  }
}

/** Returns the file if it has gained a line. */
function ignoreWorkspace(job: Job, cwd: string): string[] {
  const file = join(cwd, '.gitignore');
  try {
    const text = readIfThere(file) ?? '';
    if (/^\/?builder\/?\s*$/m.test(text)) return [];
    const end = text.includes('\r\n') ? '\r\n' : '\n';
    appendFileSync(file, `${/(^|\n)$/.test(text) ? '' : end}/builder/${end}`);
    return [file];
  } catch (error) {
    job.warn({
      code: 'not-ignored',
      message: `.gitignore was left as it is: ${messageOf(error)}`,
      hint: 'add /builder/ to it',
    });
    return [];
  }
}

/** What the first run would stop at. */
function warnOfNeeds(job: Job, { name, system }: Inspected, hasSandbox: boolean): void {
  const isThere = (program: string): boolean =>
    hasSandbox ? SYSTEM_PATH.split(':').some((folder) => isFile(join(folder, program))) : !!findProgram(program);
  const missing = system?.programs.filter((program) => !isThere(program)) ?? [];
  if (missing.length > 0)
    job.warn({
      code: 'tool-missing',
      message: `${name} is built with ${listOf(missing)}, which ${hasSandbox ? 'the sandbox will not find in /usr' : 'is not on your PATH'}`,
      hint: `install it${hasSandbox ? ' there, <mount> the folder that has it, or make it a source and a <tool>' : ''}`,
    });
  if (system?.lacks)
    job.warn({
      code: 'prefetch-no-lock',
      message: `${name} uses libraries, but has no ${system.lacks} that says which`,
      hint: 'make one, and add it with a patch',
    });
}
