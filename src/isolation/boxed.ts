// What a sandboxed build has with bubblewrap and under --no-sandbox alike: a box, a prefix and an environment of its own.
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Build, Sandbox } from '../config/model.js';
import { sandboxEnvironment } from '../config/sandbox-environment.js';
import { IN_BOX } from '../config/sandbox.js';
import type { Job } from '../events/job.js';
import { isFolder, lookAt, makeFolder, move, quietly, removeTrees } from '../system/files.js';
import { interruptibly } from '../system/interrupt.js';
import { quote, type Environment } from '../system/process.js';
import type { Entry } from '../system/tree.js';
import type { LockedProject, Project } from '../workspace/project.js';
import { Workspace } from '../workspace/workspace.js';
import { damaged, folderInBox, placeProject, removeLinksInBox, renewProject, reopenBox, startIn } from './box.js';
import type { Bind } from './bubblewrap/arguments.js';
import { declaredFiles } from './declared.js';
import { fileOrderOf } from './file-order.js';
import { hostMountsOf } from './host-mounts.js';
import { imageEnvOf } from './image-env.js';
import type { CacheOf, Isolation, Work } from './isolation.js';
import { fillPrefix, prefixInBox, takeBackPrefix, withPrefixUnder } from './prefix/copies.js';
import { canRestorePrefix, restorePrefix } from './prefix/handed-on.js';
import { hasSavedPrefix } from './prefix/saved.js';
import { disown } from './prefix/stock.js';
import { withoutSecrets, withSecretCopies } from './secret-copies.js';
import { keepShellWork, lendPatches, watchShellWork } from './shell-work.js';
import { toolMountsOf } from './tools.js';
import { commonMounts, declaredIn, mountsOf, placesOf, type Hidden, type Mount, type View } from './view.js';

/** One start of bash. */
export interface Start {
  /** Its box and prefix may be other folders than the build's own. */
  readonly view: View;
  /** A folder that is this start's alone. */
  readonly temp: string;
  readonly usesPrefix: boolean;
  readonly cacheOf?: CacheOf;
  readonly slotsPipe?: string;
  /** The mounts that are not in the box, as they are for a script. */
  readonly lent?: readonly Bind[];
  readonly keepsTerminal?: boolean;
}

/** Where the two differ. */
export interface Confinement {
  /** Where scripts see the box, and a release. */
  boxPath(workspace: Workspace): string;
  releasePath(workspace: Workspace, build: string): string;
  /** Where a shell sees a file of the project that is lent to it. */
  readonly lentPath: (file: string) => string;
  hidesOf(need: Build, files: readonly Entry[]): readonly Hidden[];
  /** What they see besides. */
  readonly mounts: readonly Mount[];
  aroundScript<T>(job: Job, project: LockedProject, work: () => Promise<T>): Promise<T>;
  start<T extends { tail: string }>(job: Job, project: Project, start: Start, work: Work<T>): Promise<T>;
}

type Boxed = Omit<Isolation, 'image' | 'seesWorkspace' | 'mayOverlap' | 'conditionsOf'>;

export function boxed(build: Build, sandbox: Sandbox, confinement: Confinement): Boxed {
  const { name } = build;
  const { prefix } = sandbox;
  const boxMounts = (box: string, path: string, copy = join(box, IN_BOX.prefix)): Mount[] => [
    { role: 'box', name, hostPath: box, path },
    ...(prefix ? [{ role: 'prefix' as const, name, hostPath: copy, path: prefix.text }] : []),
  ];
  const has = (workspace: Workspace, folder: string): boolean =>
    lookAt(join(workspace.isolated(name), folder))?.isDirectory() === true;
  const lacksPrefix = (workspace: Workspace): boolean => prefix !== undefined && !has(workspace, IN_BOX.prefix);
  const reopen = async ({ workspace, scratch }: LockedProject): Promise<void> => {
    if (!lacksPrefix(workspace) || !(await canRestorePrefix(workspace, build))) return;
    await scratch.discard(join(workspace.isolated(name), IN_BOX.lent));
    await restorePrefix(workspace, build, prefixInBox(workspace, name));
  };
  return {
    prefix,
    asksForNetwork: sandbox.network,
    umask: 0o022,
    callerEnv: sandbox.declared,
    hasFixedValues: true,
    sharesSlots: true,

    async viewOf(project, image, isOffline) {
      const { config, workspace } = project;
      const [files, path] = [await declaredFiles(config, build), confinement.boxPath(workspace)];
      const imageEnv = image === undefined ? undefined : await imageEnvOf(workspace, sandbox.image!);
      const places = placesOf(config, build, {
        env: imageEnv && sandboxEnvironment(sandbox.declared, prefix?.text, imageEnv, sandbox.tools),
        start: join(path, startIn(files)),
        release: (each) => confinement.releasePath(workspace, each),
        topOf: ({ source }) => join(path, source.name),
      });
      const mounts = [
        ...boxMounts(workspace.isolated(name), path),
        ...commonMounts(project, build, places, files, (need) => confinement.hidesOf(need, files)),
        ...toolMountsOf(workspace, build),
        ...hostMountsOf(sandbox),
        ...confinement.mounts,
      ];
      const newerFiles = fileOrderOf(config, build, files);
      return { build, places, mounts, image, hasNetwork: sandbox.network && !isOffline, newerFiles };
    },

    isOpen: async (workspace) =>
      has(workspace, IN_BOX.project) && (!lacksPrefix(workspace) || (await canRestorePrefix(workspace, build))),

    reopen,

    async open(job, project, task, keepsStart) {
      project.workspace.closePrivateFolders();
      await keepShellWork(job, project, build);
      if (task.opensBuild) await fillBox(job, project, build, !!keepsStart && has(project.workspace, IN_BOX.project));
      else if (!hasSavedPrefix(project.workspace, build)) await reopen(project);
    },

    close(workspace) {
      reopenBox(workspace.isolated(name), build);
      const [link] = removeLinksInBox(workspace.isolated(name), build);
      return link === undefined ? undefined : damaged(build, link);
    },

    // Nothing that a value's command writes may last, so it gets a box of its own, and the trees read-only.
    forValues: (job, project, view, runsCommands, work) =>
      withTemp(job, async (temp) => {
        const [box, files] = [join(temp, 'box'), declaredIn(view)];
        await placeProject(box, runsCommands ? withoutSecrets(files) : [], view.newerFiles);
        makeFolder(join(box, startIn(files)));
        makeFolder(join(box, IN_BOX.prefix));
        const lent = mountsOf(view, 'tree', 'release').filter(({ role, hostPath }) =>
          role === 'tree' ? lookAt(hostPath)?.isDirectory() : isFolder(hostPath),
        );
        const run = (copy?: string): ReturnType<typeof work> => {
          const mounts = [
            ...boxMounts(box, confinement.boxPath(project.workspace), copy),
            ...view.mounts.filter(({ role }) => role !== 'box' && role !== 'prefix'),
          ];
          const start = { view: { ...view, mounts }, temp, lent, usesPrefix: runsCommands };
          return withSecretCopies(box, runsCommands ? files : [], () => confinement.start(job, project, start, work));
        };
        if (!runsCommands || mountsOf(view, 'prefix').length === 0) return run();
        return interruptibly(job.signal, () =>
          withPrefixUnder(project.workspace, build, join(box, IN_BOX.prefix), run),
        );
      }),

    forScript(job, project, view, shared, work) {
      const { workspace, scratch } = project;
      const [box, temp] = [workspace.isolated(name), scratch.folder()];
      folderInBox(box, startIn(declaredIn(view)), build);
      if (prefix) folderInBox(box, IN_BOX.prefix, build);
      return confinement
        .aroundScript(job, project, () =>
          withSecretCopies(box, declaredIn(view), () =>
            confinement.start(job, project, { view, temp, usesPrefix: true, ...shared }, work),
          ),
        )
        .finally(() => scratch.discard(temp));
    },

    forShell: (job, project, view, cacheOf, work) =>
      withTemp(job, async (temp) => {
        await keepShellWork(job, project, build);
        const box = project.workspace.isolated(name);
        disown(project.workspace, prefixInBox(project.workspace, name));
        const patches = lendPatches(
          project.config.cwd,
          folderInBox(box, startIn(declaredIn(view)), build),
          confinement.lentPath,
        );
        const lent = [
          ...mountsOf(view, 'release').map((mount) => ({ ...mount, isWritable: true })),
          ...patches.files.map((file) => ({ hostPath: file, path: confinement.lentPath(file), isFile: true })),
        ];
        const start = { view, temp, lent, cacheOf, usesPrefix: true, keepsTerminal: true };
        watchShellWork(box, declaredIn(view));
        try {
          return await withSecretCopies(box, declaredIn(view), () => confinement.start(job, project, start, work));
        } finally {
          reopenBox(box, build);
          removeLinksInBox(box, build);
          patches.takeBack();
          await keepShellWork(job, project, build);
        }
      }),
  };
}

/** Gives a build a new start folder and prefix. The start folder comes last, as the sign that both are whole. */
async function fillBox(
  job: Job,
  { config, workspace, scratch }: LockedProject,
  build: Build,
  keepsStart: boolean,
): Promise<void> {
  const [box, partial] = [workspace.isolated(build.name), scratch.folder()];
  const [start, declared] = [join(box, IN_BOX.project), join(partial, IN_BOX.project)];
  if (!keepsStart) await scratch.discard(start);
  await scratch.discard(join(box, IN_BOX.lent));
  await takeBackPrefix(workspace, build.name);
  await scratch.discard(workspace.savedPrefix(build.name));
  if (build.sandbox!.prefix) await fillPrefix(workspace, build);
  const files = await declaredFiles(config, build);
  await placeProject(partial, withoutSecrets(files), fileOrderOf(config, build, files));
  await (keepsStart ? renewProject(scratch, declared, start) : move(job, declared, start));
  chmodSync(box, 0o755);
}

/** Bash that sets a sandboxed build's environment. It travels on standard input, which keeps values off the disk. */
export function environmentPrelude({ build, places }: View, over: Environment = {}): string {
  return Object.entries({ ...(places.env ?? build.scope.env), ...over })
    .map(([name, value = '']) => `export ${name}=${quote(value)}\n`)
    .join('');
}

/** For clean-up that has to happen even once the run has been interrupted. */
export const steady = (job: Job): Job => ({ ...job, signal: new AbortController().signal });

/** Outside the workspace, for commands that have no lock on it. */
async function withTemp<T>(job: Job, work: (temp: string) => Promise<T>): Promise<T> {
  const temp = mkdtempSync(join(tmpdir(), 'buildcreator-'));
  try {
    return await work(temp);
  } finally {
    if (!quietly(() => rmSync(temp, { recursive: true }) ?? true)) await removeTrees(steady(job), [temp]);
  }
}
