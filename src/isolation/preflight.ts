import { isConfined, type Build } from '../config/model.js';
import { passIn } from '../config/passes.js';
import { SANDBOX_HOME } from '../config/sandbox.js';
import { BuildError } from '../events/error.js';
import type { Job } from '../events/job.js';
import { listOf } from '../events/wording.js';
import { needsShellForValues } from '../script/formula.js';
import { isInside } from '../system/paths.js';
import { findProgram } from '../system/process.js';
import { sandboxFault } from './bubblewrap/probe.js';
import { checkRealPrefix } from './prefix/real-prefix.js';
import { checkRealTools, touchesTools } from './tools.js';

/** A build never runs outside a sandbox that it asks for. `isRemote`: a worker runs the scripts. */
export function checkSandboxes(job: Job, builds: readonly Build[], isRemote: boolean, skipsTrial = false): void {
  for (const { name, at, sandbox } of isRemote ? builds.filter((build) => build.sandbox) : []) {
    const refuse = (why: string, hint: string): never => {
      throw new BuildError('remote-sandbox', `${name} cannot be built on a worker, since ${why}`, {
        at: sandbox!.at ?? at,
        hint,
      });
    };
    if (sandbox!.isBypassed) refuse('--no-sandbox is for this machine alone', 'leave out one of the two flags');
    if (!sandbox!.image)
      refuse("its sandbox has no <image>, and the worker's tools are not this machine's", 'add <image> to <sandbox>');
    if (sandbox!.mounts.length > 0)
      refuse(`it mounts ${sandbox!.mounts[0]!.text} of this machine`, 'put that in the image, or make it a source');
  }
  const confined = builds.find((build) => isConfined(build) && (!isRemote || needsShellForValues(build.scope)));
  const fault = confined && !(skipsTrial && findProgram('bwrap')) && sandboxFault(confined.sandbox!.at);
  if (fault) throw fault;
  const bypassed = builds.filter(({ sandbox }) => sandbox?.isBypassed);
  for (const { element, at } of bypassed.flatMap((build) => passIn(build) ?? []))
    throw new BuildError('usage', `${element} needs the sandbox`, { at, hint: 'leave out --no-sandbox' });
  for (const build of bypassed.filter(touchesTools).slice(0, 1)) checkRealTools(build);
  const prefix = bypassed.find(({ tool }) => tool === undefined)?.sandbox!.prefix;
  if (prefix) checkRealPrefix(prefix);
  const unused = new Set(
    bypassed.flatMap(({ sandbox }) => [
      ...(sandbox!.image ? [`the image ${sandbox!.image.name}`] : []),
      ...sandbox!.caches.map(({ text }) => `the <cache> ${text}`),
    ]),
  );
  if (unused.size > 0)
    job.warn({
      code: 'no-sandbox',
      message: `--no-sandbox goes without ${listOf([...unused])}: scripts get this machine's own tools and folders`,
      hint: bypassed.some(({ sandbox }) => sandbox!.caches.some(({ text }) => !isInside(SANDBOX_HOME, text)))
        ? "a tool that is pointed at that <cache> may fail; one in the script's home, such as ~/.ccache, works both ways"
        : undefined,
    });
}

/** What a sandboxed build wants of this machine beyond what every one gets, as a sentence each. */
export function asksOf({ name, sandbox }: Build): string[] {
  const { mounts = [], network } = sandbox ?? {};
  return [...mounts.map(({ text }) => `${name} reads ${text}`), ...(network ? [`${name} uses the network`] : [])];
}

/** A test runs in the sandbox, on this machine. `isRemote`: a worker runs the scripts, and keeps the trees. */
export function checkTests(builds: readonly Build[], isRemote: boolean): void {
  for (const { name, at, installs, system } of builds.flatMap(({ tests }) => tests)) {
    const refuse = (why: string, cure: string): never => {
      throw new BuildError('usage', `the test ${name} of ${system.name} ${why}`, {
        at,
        hint: `${cure}, or pass --no-test`,
      });
    };
    if (system.sandbox!.isBypassed) refuse('needs the sandbox', 'leave out --no-sandbox');
    if (isRemote && installs.length === 0) refuse('runs on the trees, which stay on the worker', 'give it <install>');
  }
}
