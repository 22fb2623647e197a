import { readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Build, Sandbox } from '../config/model.js';
import { BOX, RUN_FOLDER } from '../config/sandbox.js';
import { leadsToReleases, scriptsOf, spellsOutReleases } from '../config/tasks.js';
import type { Job } from '../events/job.js';
import { namesReadBy } from '../script/formula.js';
import { releaseOfName } from '../script/references.js';
import { makeFolder } from '../system/files.js';
import { RUN_MARK } from '../system/process-table.js';
import { findProgram, quote } from '../system/process.js';
import { readIfThere } from '../system/stored.js';
import type { Entry } from '../system/tree.js';
import type { Project } from '../workspace/project.js';
import { releaseInside, withReleaseInBox } from './box.js';
import { boxed, environmentPrelude, steady, type Start } from './boxed.js';
import { bwrapArguments, fillTemp } from './bubblewrap/arguments.js';
import { mountPlanOf } from './bubblewrap/binds.js';
import { digestOfTools } from './bubblewrap/host-tools.js';
import { notStarted, sandboxFault } from './bubblewrap/probe.js';
import { digestsOfMounts } from './host-mounts.js';
import type { Isolation, Work } from './isolation.js';
import { networkSettings, withCertificatesIn } from './network.js';

/** Where a script sees the pipe of the job slots. */
const SLOTS_PIPE = `${RUN_FOLDER}/slots`;

/** Runs scripts under bubblewrap. */
export function sandboxed(build: Build, sandbox: Sandbox): Isolation {
  const { image } = sandbox;
  return {
    ...boxed(build, sandbox, {
      boxPath: () => BOX,
      releasePath: (_, name) => releaseInside(name),
      lentPath: (file) => `${RUN_FOLDER}/patches/${basename(file)}`,
      hidesOf: (need, files) => (wantsArchivesOf(need, build, files) ? ['records'] : ['records', 'outputs']),
      mounts: sandbox.caches.map(({ text }) => ({ role: 'cache', name: text, hostPath: '', path: text })),
      aroundScript: (job, project, work) => withReleaseInBox(steady(job), project, build, work),
      start: underBubblewrap,
    }),
    image,
    seesWorkspace: false,
    mayOverlap: () => true,
    conditionsOf: async (workspace, host) => ({
      isConfined: true,
      asksForNetwork: sandbox.network && !host.isOffline(build),
      hostTools: image ? undefined : digestOfTools(host.hostTools(), build.rules.showsMoreOfHost),
      mounts: await digestsOfMounts(workspace, sandbox, host),
      caches: sandbox.caches.map(({ text }) => text),
    }),
  };
}

/**
 * A build on a prefix mostly needs another only for its part of that. It sees the other's archives only if it names a
 * release, so that an edit to an archive does not have it redone.
 */
function wantsArchivesOf(need: Build, build: Build, files: readonly Entry[]): boolean {
  const { scope, sandbox, rules } = build;
  if (need.archives.length === 0 || !sandbox!.prefix || !rules.hidesUnnamedArchives) return true;
  const scripts = scriptsOf(build);
  const names = namesReadBy([...scope.variables.keys(), ...scripts.flatMap(({ uses }) => [...uses.keys()])], scope);
  if ([need.name, need.family].some((name) => names.has(releaseOfName(name)))) return true;
  const isText = ({ kind, stats }: Entry): boolean => kind === 'file' && stats.size < 1 << 20;
  return (
    spellsOutReleases(build) || files.filter(isText).some(({ file }) => leadsToReleases(readFileSync(file, 'latin1')))
  );
}

async function underBubblewrap<T extends { tail: string; timedOut?: boolean }>(
  job: Job,
  { workspace }: Project,
  { view, temp, cacheOf, slotsPipe, lent = [], keepsTerminal }: Start,
  work: Work<T>,
): Promise<T> {
  const { build, ownRoot } = view;
  const { at } = build.sandbox!;
  const bwrap = findProgram('bwrap');
  if (!bwrap) throw sandboxFault(at)!;
  fillTemp(temp, view.hasNetwork);
  const usual = async (): Promise<{ args: string[]; before?: string; bash?: string }> => {
    const plan = await mountPlanOf(workspace, view, {
      temp,
      cacheOf: (path) => cacheOf?.(path) ?? makeFolder(join(temp, 'caches', path)),
    });
    const pipe = slotsPipe ? [{ hostPath: slotsPipe, path: SLOTS_PIPE, isWritable: true }] : [];
    return { args: bwrapArguments({ ...plan, binds: [...plan.binds, ...lent, ...pipe] }) };
  };
  const {
    args,
    before = '',
    bash = 'bash',
  } = ownRoot ? (await import('./bubblewrap/own-root.js')).startOfOwnRoot(view, ownRoot, temp) : await usual();
  if (!keepsTerminal) args.push('--new-session');
  const [argsFile, statusFile] = [join(temp, 'arguments'), join(temp, 'status')];
  writeFileSync(argsFile, args.map((arg) => `${arg}\0`).join(''));
  // bubblewrap that cannot write its status leaves a child that waits for ever, so the room is taken first.
  writeFileSync(statusFile, ' '.repeat(1024));
  const result = await work({
    folder: join(temp, 'run'),
    seenAs: RUN_FOLDER,
    bash: `umask 022; exec 9<${quote(argsFile)} 8<>${quote(statusFile)} ${before}${quote(bwrap)} --args 9 --json-status-fd 8 ${bash}`,
    cwd: '/',
    // What starts bubblewrap stays readable inside, in /proc/1/environ.
    env: { [RUN_MARK]: process.env[RUN_MARK] },
    prelude: environmentPrelude(view, withCertificatesIn(join(temp, 'run'), RUN_FOLDER, networkSettings(view))),
    slotsPipe: slotsPipe && !ownRoot ? SLOTS_PIPE : undefined,
  });
  // A failure to set up exits with 1, as a script may. Only a command that ran leaves this word.
  if (result.timedOut || readIfThere(statusFile)?.includes('"exit-code"')) return result;
  job.signal.throwIfAborted();
  throw sandboxFault(at) ?? notStarted(build, result.tail);
}
