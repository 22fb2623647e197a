import type { InStep } from '../commands/publish/upload.js';
import { jobFor, stepName } from '../events/job.js';
import { sizeText } from '../events/wording.js';
import { buildNames } from '../pipeline/names.js';
import { publishedText } from '../report/answers/publish.js';
import { isTty } from '../report/output.js';
import { BuildError } from '../events/error.js';
import type { Handler, Invocation } from './invocation.js';
import { networkOf } from './run-target.js';

/** How often a log, which has no live display, hears of a long transfer. */
const NOTE_MS = 10_000;

function stepsOf({ job, screen, flags }: Invocation): InStep {
  const isLive = !flags.json && isTty(1);
  return async (stage, name, work) => {
    const [step, start] = [stepName(stage, name), performance.now()];
    const own = jobFor(step, screen.hear, job.signal, job.runId);
    let noted = start;
    const progress = (bytes: number, total = bytes): void => {
      own.progress(bytes, total);
      if (isLive || performance.now() - noted < NOTE_MS) return;
      noted = performance.now();
      own.note(`${step.id}: ${sizeText(bytes)} of ${sizeText(total)}`);
    };
    screen.hear({ type: 'step-started', step });
    const note = await work({ ...own, progress }).catch((error: unknown) => {
      // The error itself ends the command, which reports it.
      screen.hear({ type: 'step-failed', step, ms: performance.now() - start, problems: [] });
      throw error;
    });
    screen.hear({ type: 'step-finished', step, ms: performance.now() - start, note });
  };
}

export const publish: Handler = async (invocation) => {
  const {
    names: [name = '', destination = ''],
    flags,
    screen,
  } = invocation;
  const config = await invocation.config();
  const names = buildNames(config, [name], flags.variant);
  const builds = config.builds.filter((build) => names.includes(build.name));
  if (flags.variant && builds.some(({ variant }) => !flags.variant!.includes(variant ?? '')))
    throw new BuildError('usage', `${name} is not made for the variant ${flags.variant.join(' or ')}`);
  const published = await (
    await import('../commands/publish/publish.js')
  ).publish(config, builds, destination, flags, networkOf(invocation), stepsOf(invocation));
  screen.show(published, (style) => (flags.quiet && !flags.dryRun ? '' : publishedText(published, style)));
  return 0;
};
