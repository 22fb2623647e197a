import { setMaxListeners } from 'node:events';
import { access } from 'node:fs';
import { availableParallelism, constants } from 'node:os';
import { resolve } from 'node:path';
import { BuildError, problemsOf } from '../events/error.js';
import { jobFor, stepName } from '../events/job.js';
import { discreet } from '../events/secrets.js';
import { openScreen, type Screen } from '../report/screen.js';
import { isFolder, uniqueName } from '../system/files.js';
import { expandHome, realPath } from '../system/paths.js';
import { VERSION } from '../system/version.js';
import { checkUsage, parseArguments, targetNamed } from './arguments.js';
import type { Flags } from './flags.js';
import { generalHelp, targetHelp } from './help.js';
import type { Invocation } from './invocation.js';
import { TARGETS } from './targets.js';

function screenFor(flags: Flags, target: string, cwd: string): Screen {
  const prints = (flags.to === undefined && TARGETS.get(target)?.prints) || 'answer';
  return openScreen({
    verbosity: flags.debug ? 'debug' : flags.verbose ? 'verbose' : flags.quiet ? 'quiet' : 'normal',
    json: flags.json ? (prints === 'run' ? 'events' : 'document') : undefined,
    isAnswerOnly: prints === 'answer',
    ignoresErrors: flags.ignoreErrors ?? false,
    cwd,
  });
}

function showHelp(screen: Screen, topic: string | undefined): void {
  const about = topic === undefined || topic === 'help' ? undefined : targetNamed(topic);
  const targets = [...TARGETS]
    .filter(([, target]) => !about || target === about)
    .map(([name, { names, summary, example }]) => ({ name, names, summary, example }));
  screen.show({ targets }, (style) => (about ? targetHelp(topic!, about, style) : generalHelp(style)));
}

async function main(args: readonly string[]): Promise<number> {
  let screen: Screen | undefined;
  let secrets: readonly string[] = [];
  const hear: Screen['hear'] = (event) =>
    discreet((screen ??= screenFor({ json: args.includes('--json') }, '', '.')).hear, secrets)(event);
  const abort = new AbortController();
  let interruptedBy: NodeJS.Signals | undefined;
  try {
    const { flags, words } = parseArguments(args);
    const [target = 'full', ...names] = words;
    const cwd = realPath(resolve(expandHome(flags.C ?? '.')));
    const wantsHelp = flags.help ?? target === 'help';
    screen = screenFor(flags, wantsHelp || flags.version ? '' : target, cwd);
    if (flags.version) screen.show({ version: VERSION }, () => `${VERSION}\n`);
    else if (wantsHelp)
      showHelp(screen, target === 'help' ? names[0] : TARGETS.has(words[0] ?? '') ? target : undefined);
    if (flags.version ?? wantsHelp) return 0;

    const info = targetNamed(target);
    checkUsage(target, info, names, flags);
    if (!isFolder(cwd)) throw new BuildError('usage', `-C names ${flags.C}, which is not a folder`);
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
      process.on(signal, () => {
        interruptedBy ??= signal;
        abort.abort();
      });
    }
    setMaxListeners(0, abort.signal);
    const config: Invocation['config'] = async () => {
      const loaded = await (
        await import('../config/load.js')
      ).readConfig(flags.config ?? 'build.config', { cwd, defines: flags.D, sandbox: flags.sandbox });
      secrets = loaded.secrets;
      return loaded;
    };
    const job = jobFor(stepName(target, ''), hear, abort.signal, uniqueName());
    const status = await (
      await info.handler()
    )({ target, names, flags, cwd, screen: { ...screen, hear }, job, config });
    abort.signal.throwIfAborted();
    return status;
  } catch (error) {
    hear({
      type: 'error',
      problems: interruptedBy ? [{ code: 'interrupted', message: `stopped by ${interruptedBy}` }] : problemsOf(error),
    });
    return interruptedBy ? 128 + constants.signals[interruptedBy] : 1;
  } finally {
    screen?.close();
  }
}

// Compression runs on Node's thread pool, which takes its size from this variable when it first gets work.
if (process.env.UV_THREADPOOL_SIZE === undefined && availableParallelism() > 4) {
  process.env.UV_THREADPOOL_SIZE = String(availableParallelism());
  access('.', () => {});
  delete process.env.UV_THREADPOOL_SIZE;
}
// V8 lets its heap grow to four times what is in use. A run that lasts may list a large prefix, which is then too much.
setTimeout(() => process.getBuiltinModule('node:v8').setFlagsFromString('--heap-growing-percent=50'), 1000).unref();
// If the event loop empties while work is unfinished, that must not look like success.
process.once('beforeExit', () => process.exit(1));
// All output is written by now. Exit explicitly, or a daemon's pipe or an idle connection would keep Node alive.
void main(process.argv.slice(2)).then((status) => process.exit(status || process.exitCode));
