import { symlinkSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import type { Build, Sandbox } from '../config/model.js';
import { IN_BOX, SANDBOX_HOME } from '../config/sandbox.js';
import { isFolder, lookAt, makeFolder } from '../system/files.js';
import { RUN_MARK } from '../system/process-table.js';
import { Workspace } from '../workspace/workspace.js';
import { startIn } from './box.js';
import { boxed, environmentPrelude } from './boxed.js';
import { digestsOfMounts } from './host-mounts.js';
import type { Isolation } from './isolation.js';
import { networkSettings } from './network.js';
import { toolsOnPath } from './path-tools.js';
import { gitCeilings, WHOLE_HOST } from './plain.js';
import { withRealPrefix } from './prefix/real-prefix.js';
import { touchesTools, withRealTools } from './tools.js';
import { declaredIn, mountsOf } from './view.js';

/** `--no-sandbox`: scripts get the same folders and environment as in the sandbox, with nothing around them. */
export function bypassed(build: Build, sandbox: Sandbox): Isolation {
  const homeIn = (workspace: Workspace): string => join(workspace.isolated(build.name), IN_BOX.home);
  return {
    ...boxed(build, sandbox, {
      boxPath: (workspace) => workspace.isolated(build.name),
      releasePath: (workspace, name) => workspace.release(name),
      lentPath: (file) => file,
      hidesOf: () => [],
      mounts: [WHOLE_HOST],
      async aroundScript(_, { workspace, scratch }, work) {
        await scratch.discard(homeIn(workspace));
        return work();
      },
      start(job, { config, workspace }, { view, temp, usesPrefix, slotsPipe }, work) {
        const box = mountsOf(view, 'box')[0]!.hostPath;
        const HOME = homeIn(workspace);
        // A value is also worked out by commands that change nothing in the workspace.
        if (box === workspace.isolated(build.name)) makeFolder(HOME);
        for (const { text, path } of isFolder(HOME) ? sandbox.mounts.flatMap(({ inHome = [] }) => inHome) : []) {
          const link = join(HOME, relative(SANDBOX_HOME, path));
          if (!lookAt(link)) symlinkSync(text, join(makeFolder(dirname(link)), basename(link)));
        }
        const [folder, TMPDIR] = [makeFolder(join(temp, 'run')), makeFolder(join(temp, 'tmp'))];
        const launch = {
          ...{ folder, seenAs: folder, slotsPipe, bash: 'umask 022; exec "$BASH"' },
          cwd: join(box, startIn(declaredIn(view))),
          env: { [RUN_MARK]: process.env[RUN_MARK], PATH: process.env.PATH },
          prelude: environmentPrelude(view, {
            ...networkSettings(view),
            HOME,
            TMPDIR,
            GIT_CEILING_DIRECTORIES: gitCeilings(workspace),
          }),
        };
        const { prefix } = sandbox;
        if (!usesPrefix) return work(launch);
        return withRealTools(job, view, () =>
          prefix
            ? withRealPrefix(job, config, prefix, mountsOf(view, 'prefix')[0]!.hostPath, () => work(launch))
            : work(launch),
        );
      },
    }),
    seesWorkspace: true,
    // The real prefix serves one build at a time.
    mayOverlap: (isAsked) => isAsked && !sandbox.prefix && !touchesTools(build),
    conditionsOf: async (workspace, host) => ({
      isConfined: false,
      asksForNetwork: sandbox.network,
      pathTools: toolsOnPath(host, [workspace.root, sandbox.prefix?.text ?? []].flat()),
      mounts: await digestsOfMounts(workspace, sandbox, host),
    }),
  };
}
