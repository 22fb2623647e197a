import { count, listOf } from '../../events/wording.js';
import { versionsText } from '../../records/libraries.js';
import { pinText } from '../../sources/pin.js';
import type { MadePatch } from '../../commands/upgrade/mkpatch.js';
import type { OutdatedRow } from '../../commands/upgrade/outdated.js';
import type { Forecast } from '../../commands/upgrade/trial.js';
import type { Update } from '../../commands/upgrade/update-to.js';
import { harmless, table, type Style } from '../output.js';

export function outdatedText(rows: readonly OutdatedRow[], style: Style): string {
  const newsOf = ({ commits, versions, moved, unknown, error }: OutdatedRow): string => {
    if (error) return style.red(harmless(`failed: ${error.detail?.split('\n').at(-1) ?? error.message}`));
    if (unknown) return style.dim(`cannot tell: ${unknown}`);
    const latest = moved
      ? `the tag has moved to ${moved.replace(':', ' ').slice(0, 19)}`
      : commits.length > 0
        ? `${count(commits.length, 'commit')}, the last "${commits[0]!.subject.slice(0, 50)}"`
        : '';
    return (
      style.yellow(
        harmless([latest, versions.length > 0 ? listOf(versions.toReversed(), 4) : ''].filter(Boolean).join('; ')),
      ) || 'nothing'
    );
  };
  return table([
    ['name', 'type', 'at', 'newer'].map(style.bold),
    ...rows.map((row) => [
      row.kind === 'patch' ? `${row.name} (patch set)` : row.name,
      row.type,
      harmless(row.at),
      newsOf(row),
    ]),
  ]);
}

export function forecastText(
  { source, upstream, patches, licenses = [], libraries = [] }: Forecast,
  style: Style,
): string {
  const colours = { applies: style.green, fuzz: style.yellow, merged: style.cyan, conflict: style.red };
  const rows = patches.flatMap(({ set, file, verdict, places }) => [
    [
      colours[verdict](verdict),
      harmless(`${set}/${file}`) + (verdict === 'merged' ? style.dim('  upstream has it: drop it') : ''),
    ],
    ...places.map((place) => ['', harmless(`  ${place.file}: ${place.text}`)]),
  ]);
  const totals = Object.keys(colours).flatMap((verdict) => {
    const total = patches.filter((patch) => patch.verdict === verdict).length;
    return total > 0 ? `${total} ${verdict}` : [];
  });
  const at = [
    upstream.url,
    upstream.revision,
    upstream.pin.kind === 'file' ? `sha256 ${upstream.pin.sha256}` : pinText(upstream.pin),
  ].filter(Boolean);
  const terms = licenses.map(({ file, change }) => `${style.yellow(harmless(`licence text ${change}: ${file}`))}\n`);
  const moves = libraries.map((each) => `${harmless(`library ${each.change}: ${each.name} ${versionsText(each)}`)}\n`);
  return `${source} at ${harmless(at.join(', '))}\n${table(rows)}${totals.join(', ') || 'it has no patches'}\n${moves.join('')}${terms.join('')}`;
}

export function updateText({ ok, source, from, to, moved, forecasts, edits, written }: Update, style: Style): string {
  if (to === undefined && written.length > 0)
    return `${source} is at ${harmless(from ?? 'its commit')} already, and ${written.join(' and ')} now pins that\n`;
  if (to === undefined) return `${source} stays at ${harmless(from ?? 'its commit')}: there is nothing to move to\n`;
  const lines = [
    ...moved.flatMap(({ name, signedBy }) => (signedBy ? `${name} is signed by ${signedBy.join(', ')}` : [])),
    ...moved.slice(1).map(({ name }) => style.yellow(`${name} reads the same variable, and moves too`)),
    ...(ok ? edits : []).flatMap((edit) => [
      style.bold(`${harmless(edit.file)}:${edit.line}`),
      style.red(`- ${harmless(edit.old)}`),
      style.green(`+ ${harmless(edit.new)}`),
    ]),
  ];
  const merged = forecasts.flatMap(({ patches }) =>
    patches.flatMap(({ set, file, verdict }) => (verdict === 'merged' ? harmless(`${set}/${file}`) : [])),
  );
  const step = harmless(`${source} ${from === undefined ? '' : `from ${from} `}to ${to}`);
  if (ok)
    lines.push(
      written.length > 0 ? `moved ${step}, in ${written.join(' and ')}` : `would move ${step}; nothing was changed`,
    );
  if (ok && merged.length > 0) lines.push(style.yellow(`before the next build, drop ${listOf(merged, Infinity)}`));
  return `${forecasts.map((each) => forecastText(each, style)).join('')}${lines.join('\n')}\n`;
}

/** The `<patch>` element that adds a new patch to the config. `name` must not be in use by a patch set. */
export function patchElement({ source, path }: MadePatch, name: string): string {
  const lines = [
    `<name>${name}</name>`,
    '<type>file</type>',
    `<url>patches/${name}.diff</url>`,
    `<source>${source}</source>`,
    '<prefix>1</prefix>',
    ...(path ? [`<path>${path.replaceAll('&', '&amp;').replaceAll('<', '&lt;')}</path>`] : []),
  ];
  return `<patch>\n${lines.map((line) => `  ${line}\n`).join('')}</patch>\n`;
}

export function patchAdvice(made: MadePatch, name: string, before: string | undefined): string {
  const line = (why: string, paths: readonly string[]): string =>
    paths.length > 0 ? `left out, since ${why}: ${harmless(listOf(paths, 5))}\n` : '';
  const explained = new Set([...made.byScripts, ...made.mixed, ...made.elsewhere]);
  const leftOut =
    line(
      'they are new and were not named',
      made.leftOut.filter((path) => !explained.has(path)),
    ) +
    line('a script changed them', made.byScripts) +
    line('they are outside the paths that were named', made.elsewhere);
  if (made.files.length === 0) {
    const isSure = made.mixed.length + made.elsewhere.length === 0;
    return `${leftOut}${isSure ? `the tree of ${made.source} has no hand edits` : 'the patch is empty'}\n`;
  }
  const where = before ? `before the patch set ${before}` : 'at the end of <patches>';
  return `${leftOut}${count(made.files.length, 'file')} changed. Save this as patches/${name}.diff, and add ${where}:\n${patchElement(made, name)}`;
}
