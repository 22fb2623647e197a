import { count } from '../../events/wording.js';
import type { FileChange, ValueChange } from '../../records/compare.js';
import type { FixChange } from '../../records/fixes.js';
import { pinText } from '../../sources/pin.js';
import type { ReleaseDiff, SourceChange } from '../../commands/prove/diff.js';
import type { Commit } from '../../commands/inspect/history.js';
import { versionsText } from '../../records/libraries.js';
import { harmless } from '../output.js';

const MOST_ITEMS = 200;

const oneLine = (text: string): string => harmless(text).replace(/\s*\n\s*/g, ' ');

/** Escapes text so that none of it is rendered as Markdown, HTML, a link or an @mention. */
function prose(text: string): string {
  return oneLine(text).replace(/[\\`*_[\]<>&|~#!$@]|:(?=\/\/)|(?<=\bwww)\./g, '\\$&');
}

function code(text: string): string {
  const line = oneLine(text);
  const fence = '`'.repeat(Math.max(0, ...(line.match(/`+/g) ?? []).map((run) => run.length)) + 1);
  return line === '' ? '(empty)' : fence.length > 1 ? `${fence} ${line} ${fence}` : `\`${line}\``;
}

function capped(lines: readonly string[], indent: string): string[] {
  return lines.length > MOST_ITEMS
    ? [...lines.slice(0, MOST_ITEMS), `${indent}- and ${lines.length - MOST_ITEMS} more`]
    : [...lines];
}

function sourceLines({ name, old, new: now, commits = [], droppedCommits = [], unreachable }: SourceChange): string[] {
  const placeText = (place: NonNullable<SourceChange['old']>): string => {
    const parts = [place.version, place.pin.kind === 'file' ? place.pin.name : undefined, pinText(place.pin)];
    return code(parts.filter(Boolean).join(', ')) + (old?.url === now?.url ? '' : ` from ${code(place.url)}`);
  };
  const lineOf = ({ id, subject }: Commit, note = ''): string =>
    `  - ${note}${code(id.slice(0, 12))} ${prose(subject)}`;
  const terms = now?.license === undefined ? '' : `, under ${code(now.license)}`;
  const change =
    old && now ? `${placeText(old)} → ${placeText(now)}` : now ? `added at ${placeText(now)}${terms}` : 'removed';
  return [
    `- **${prose(name)}**: ${change}`,
    ...capped(
      [...commits.map((commit) => lineOf(commit)), ...droppedCommits.map((commit) => lineOf(commit, 'dropped: '))],
      '  ',
    ),
    ...(unreachable ? [`  - The commits are not listed: ${prose(unreachable)}.`] : []),
  ];
}

const FIX_CHANGES: Readonly<Record<FixChange['change'], string>> = {
  fixed: 'fixed',
  unfixed: '**no longer fixed**',
  claimed: 'now recorded as fixed',
  unclaimed: 'no longer recorded as fixed',
};

function fixLine({ id, source, change, patches, sourceChanged }: FixChange): string {
  const by = `${change.startsWith('un') ? 'formerly by' : 'by'} ${patches.map(code).join(', ')}`;
  const note = sourceChanged ? `. Check that the new ${prose(source)} has the fix.` : '';
  return `- ${FIX_CHANGES[change]}: ${prose(id)} in ${prose(source)}, ${by}${note}`;
}

function valueLine({ name, old, new: now }: ValueChange): string {
  return `- ${code(name)}: ${old === undefined ? `added as ${code(now!)}` : now === undefined ? 'removed' : `${code(old)} → ${code(now)}`}`;
}

function fileLines(changes: readonly FileChange[], indent: string): string[] {
  const renamed = changes.filter(({ change, path }) => change === 'renamed' && path.includes('/'));
  const isListed = new Set(changes);
  for (const change of renamed) isListed.delete(change);
  const items = [...isListed].map(({ path, change, was, aspects = ['content'], inside = [] }) => {
    const only = aspects.includes('content') ? '' : ` (only ${aspects.join(', ')})`;
    return [
      `${indent}- ${change}: ${was ? `${code(was)} → ` : ''}${code(path)}${only}`,
      ...fileLines(inside, `${indent}  `),
    ].join('\n');
  });
  return [
    ...capped(items, indent),
    ...(renamed.length > 0
      ? [
          `${indent}- ${count(renamed.length, 'path')} only took the new version in ${renamed.length === 1 ? 'its name' : 'their names'}`,
        ]
      : []),
  ];
}

export function releaseNotes(diff: ReleaseDiff): string {
  const title = ({ build, version }: ReleaseDiff['old']): string => prose([build, version].filter(Boolean).join(' '));
  const sections = Object.entries({
    Flaws: (diff.fixes ?? []).map(fixLine),
    Sources: diff.sources.flatMap(sourceLines),
    Patches: diff.patches.map(
      ({ source, set, file, change }) => `- ${change}: ${code(`${set}/${file}`)} (${prose(source)})`,
    ),
    Libraries: (diff.libraries ?? []).map(
      (each) =>
        `- ${each.change}: ${code(each.name)} ${prose(versionsText(each))} (${each.type}, ${prose(each.source)})`,
    ),
    'Licence texts': (diff.licenses ?? []).map(
      ({ source, file, change }) => `- ${change}: ${code(file)} (${prose(source)})`,
    ),
    Settings: diff.settings.map(valueLine),
    Variables: diff.variables.map(valueLine),
    'Other inputs': diff.otherInputs.map(
      ({ name, old, new: now }) =>
        `- ${old === undefined ? 'added' : now === undefined ? 'removed' : 'changed'}: ${prose(name)}`,
    ),
    Files: fileLines(diff.files, ''),
  }).flatMap(([heading, lines]) => (lines.length > 0 ? `## ${heading}\n\n${lines.join('\n')}\n` : []));
  const heading =
    title(diff.old) === title(diff.new)
      ? `# Changes in ${title(diff.new)}\n`
      : `# Changes from ${title(diff.old)} to ${title(diff.new)}\n`;
  return [heading, ...(sections.length > 0 ? sections : ['Nothing has changed.\n'])].join('\n');
}
