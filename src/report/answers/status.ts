import type { Checked } from '../../commands/inspect/check.js';
import type { Started } from '../../commands/init/init.js';
import type { Status } from '../../commands/inspect/status.js';
import type { GroupDecision } from '../../commands/inspect/why.js';
import { count, listOf } from '../../events/wording.js';
import { harmless, table, type Style } from '../output.js';

export function statusText({ sources, builds }: Status, style: Style): string {
  const stageOf = ({ stage, failed }: { stage: string; failed?: string }): string =>
    failed ? `${stage} ${style.red(`(${failed} failed)`)}` : stage;
  const staleness = ({ stage, stale }: { stage: string; stale: readonly string[] }): string =>
    stage === 'none' ? '-' : stale.length > 0 ? style.yellow(harmless(`yes: ${listOf(stale, 2)}`)) : 'no';
  return table([
    ['', 'name', 'revision', 'stage', 'stale'].map(style.bold),
    ...sources.map((row) => [
      'source',
      row.build ? `${row.name} for ${row.build}` : row.name,
      harmless(row.revision ?? '-'),
      stageOf(row),
      staleness(row),
    ]),
    ...builds.map((row) => ['build', row.name, '', stageOf(row), staleness(row)]),
  ]);
}

const MOST_REASONS = 20;
const fewOf = (reasons: readonly string[]): readonly string[] =>
  reasons.length > MOST_REASONS
    ? [...reasons.slice(0, MOST_REASONS), `and ${reasons.length - MOST_REASONS} more, which --json lists`]
    : reasons;

export function decisionsText(decisions: readonly GroupDecision[], style: Style): string {
  const actions = {
    keep: style.green('up to date'),
    record: style.cyan('would get new records, and run no script'),
    test: style.cyan('would be tested, on the files that it has'),
    repack: style.cyan('would be repacked, and run no script'),
    restore: style.cyan('would be restored from the cache'),
    redo: style.yellow('would be redone'),
  };
  return (
    decisions
      .map(
        ({ builds, action, reasons, isUncertain }) =>
          `${builds.join(', ')}: ${isUncertain ? style.yellow('may be redone; that cannot be told yet') : actions[action]}\n${fewOf(
            reasons,
          )
            .map((reason) => `  ${harmless(reason)}\n`)
            .join('')}`,
      )
      .join('') || 'the config has no builds\n'
  );
}

export function checkedText({ errors, warnings, advice = [] }: Checked): string {
  const lines = advice.map(
    ({ at, message, hint }) =>
      `${harmless(`${at ? `${at.file}:${at.line}: ` : ''}advice: ${message}${hint ? `; ${hint}` : ''}`)}\n`,
  );
  return `${lines.join('')}${count(errors.length, 'error')}, ${count(warnings.length, 'warning')}\n`;
}

export function startedText({ files, sources, needsLock }: Started): string {
  const rows = sources.map(({ name, type, url, buildsWith = '' }) => ['source', name, type, url, buildsWith]);
  return `${table(rows)}wrote ${listOf(files, Infinity)}; ${needsLock ? 'after `buildcreator lock`, ' : ''}\`buildcreator\` now makes a release\n`;
}
