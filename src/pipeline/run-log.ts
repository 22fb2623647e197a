import { array, is, object, string } from 'valibot';
import type { Config } from '../config/model.js';
import type { Problem } from '../events/error.js';
import type { Artefact, RunEvent, StepName } from '../events/event.js';
import { allSourcesOf, type Manifest, type ManifestSource } from '../records/manifest.js';
import { manifestOfRelease } from '../records/stack.js';
import { toolsIn } from '../records/tools.js';
import { Slots } from '../runner/local/slots.js';
import { writeWhole } from '../system/files.js';
import { parseOrNothing, readIfThere } from '../system/stored.js';
import type { Workspace } from '../workspace/workspace.js';
import { addTimes } from './priorities.js';
import type { Step } from './step.js';

export interface LoggedStep extends StepName {
  readonly outcome: 'done' | 'failed' | 'skipped' | 'interrupted';
  /** Milliseconds into the run. */
  readonly start: number;
  readonly end: number;
  /** The step that it was last waiting for. */
  readonly waitedFor?: string;
  readonly note?: string;
  readonly problems?: readonly Problem[];
}

/** The last run, as `report` shows it. */
export interface RunLog {
  readonly command: string;
  readonly started: string;
  readonly ms: number;
  readonly steps: readonly LoggedStep[];
  /** How many job slots there were, and the average number in use during each equal part of the run. */
  readonly slots?: { readonly size: number; readonly busy: readonly number[] };
  readonly warnings: readonly Problem[];
  readonly artefacts: readonly Artefact[];
  readonly sources: readonly { readonly name: string; readonly url: string; readonly patchSets: readonly string[] }[];
  readonly builds: readonly {
    readonly name: string;
    readonly sources: readonly string[];
    readonly builds: readonly string[];
  }[];
}

/** The sources that reach a release, each with the builds that use it. */
export interface Contents {
  readonly build: string;
  readonly sources: readonly (ManifestSource & { readonly builds: readonly string[] })[];
}

export interface RunReport extends RunLog {
  /** Of the releases that are there. They are read only for a report, so that a run does not pay for it. */
  readonly manifests: readonly Manifest[];
  readonly contents: readonly Contents[];
}

/** Listens to a run, whose events have had their secrets hidden. */
export class RunLogger {
  private readonly started = new Date();
  private readonly zero = performance.now();
  private readonly steps = new Map<string, LoggedStep>();
  private readonly warnings: Problem[] = [];

  hear(event: RunEvent): void {
    const now = Math.round(performance.now() - this.zero);
    if (event.type === 'warning') this.warnings.push(event.problem);
    if (
      event.type !== 'step-started' &&
      event.type !== 'step-finished' &&
      event.type !== 'step-failed' &&
      event.type !== 'step-skipped'
    )
      return;
    const outcome = (
      {
        'step-started': 'interrupted',
        'step-finished': 'done',
        'step-failed': 'failed',
        'step-skipped': 'skipped',
      } as const
    )[event.type];
    const details = {
      note: 'note' in event ? event.note : undefined,
      problems: 'problems' in event ? event.problems : undefined,
    };
    this.steps.set(event.step.id, {
      ...event.step,
      outcome,
      start: this.steps.get(event.step.id)?.start ?? now,
      end: now,
      ...details,
    });
  }

  write(
    workspace: Workspace,
    config: Config,
    command: string,
    plan: readonly Step[],
    artefacts: readonly Artefact[],
    { size, history }: Slots,
  ): void {
    const ms = Math.round(performance.now() - this.zero);
    const scripts = plan.flatMap(({ id, pool }) =>
      pool === 'scripts' && this.steps.get(id)?.outcome === 'done' ? this.steps.get(id)! : [],
    );
    // For a step that has no line, what it waited for stands in.
    const lastShown = new Map<Step, LoggedStep | undefined>();
    const steps = plan.flatMap((step) => {
      const earlier = [...step.needs, ...(step.after ?? [])].flatMap((each) => lastShown.get(each) ?? []);
      const own = this.steps.get(step.id);
      // A script that was ready but had no slot waited for the one that ended last before it.
      const ready = Math.max(0, ...earlier.map(({ end }) => end));
      if (own && step.pool === 'scripts' && own.start - ready > SLOT_WAIT_MS)
        earlier.push(...scripts.filter((each) => each !== own && each.end <= own.start));
      const waitedFor = earlier.reduce<LoggedStep | undefined>(
        (latest, each) => (latest && latest.end > each.end ? latest : each),
        undefined,
      );
      lastShown.set(step, own ?? waitedFor);
      return own ? { ...own, end: own.outcome === 'interrupted' ? ms : own.end, waitedFor: waitedFor?.id } : [];
    });
    const names = (items: readonly { name: string }[]): string[] => items.map(({ name }) => name);
    const log: RunLog = {
      command,
      started: this.started.toISOString(),
      ms,
      steps: steps.sort((a, b) => a.start - b.start),
      slots: size > 1 && history.length > 0 ? { size, busy: averagesOf(history, this.zero, ms) } : undefined,
      warnings: this.warnings,
      artefacts,
      sources: config.sources.map(({ name, definition, patchSets }) => ({
        name,
        url: definition.url,
        patchSets: names(patchSets),
      })),
      builds: config.builds.map(({ name, sources, needs }) => ({
        name,
        sources: names(sources),
        builds: names(needs),
      })),
    };
    writeWhole(workspace.lastRun, JSON.stringify(log), `${workspace.own}/tmp`);
    addTimes(workspace, Object.fromEntries(scripts.map(({ id, start, end }) => [id, end - start])));
  }
}

const PARTS = 120;
const SLOT_WAIT_MS = 50;

function averagesOf(history: Slots['history'], zero: number, ms: number): number[] {
  const width = Math.max(ms, 1) / PARTS;
  const sums = Array.from({ length: PARTS }, () => 0);
  for (const [index, [at, busy]] of history.entries()) {
    const [from, to] = [(at - zero) / width, ((history[index + 1]?.[0] ?? at) - zero) / width];
    for (let part = Math.floor(from); part < Math.min(to, PARTS); part++)
      sums[part]! += busy * (Math.min(to, part + 1) - Math.max(from, part));
  }
  return sums.map((sum) => Math.round(sum * 100) / 100);
}

/** For each release that is no part of another. */
function contentsOf(manifests: readonly Manifest[]): Contents[] {
  const inner = new Set(manifests.flatMap(({ neededBuilds = [] }) => neededBuilds.map(({ name }) => name)));
  return manifests.flatMap((manifest) => {
    const { build, neededBuilds = [] } = manifest;
    if (inner.has(build)) return [];
    const users = [{ name: build, sources: manifest.sources.map(({ name }) => name) }, ...neededBuilds];
    const { sources: ofTools } = toolsIn(manifest);
    const sources = allSourcesOf(manifest)
      .filter(({ name }) => !ofTools.has(name))
      .map((source) => ({
        ...source,
        builds: users.flatMap((user) => (user.sources.includes(source.name) ? user.name : [])),
      }));
    return sources.length > 0 ? { build, sources } : [];
  });
}

export function readRunLog(workspace: Workspace): RunReport | undefined {
  const log = parseOrNothing(readIfThere(workspace.lastRun));
  const named = object({ name: string() });
  const lists = {
    warnings: array(object({ message: string() })),
    artefacts: array(object({ path: string() })),
    sources: array(named),
    builds: array(named),
  };
  if (!is(object({ steps: array(named), ...lists }), log)) return undefined;
  const run = log as unknown as RunLog;
  const manifests = run.builds.flatMap(({ name }) => manifestOfRelease(workspace, name) ?? []);
  return { ...run, manifests, contents: contentsOf(manifests) };
}
