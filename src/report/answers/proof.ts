import type { Bundled } from '../../commands/prove/bundle.js';
import type { Rebuilt } from '../../commands/prove/rebuild.js';
import type { Verdict } from '../../commands/prove/verify.js';
import { count, listOf, sizeText } from '../../events/wording.js';
import type { FileChange } from '../../records/compare.js';
import { harmless, table, type Style } from '../output.js';

const MOST_MEMBERS = 40;

export function verdictText(verdict: Verdict, style: Style): string {
  const { ok, build, files, signature, signatures = [signature], signatureFault } = verdict;
  const otherMode = new Set(verdict.otherMode);
  const faults = (['changed', 'missing', 'added'] as const).flatMap((kind) =>
    verdict[kind].map((path) => [style.red(kind), harmless(path) + (otherMode.has(path) ? ' (only its mode)' : '')]),
  );
  const signer = signatures.flatMap((each) =>
    each?.user === undefined
      ? []
      : `signed by ${harmless(each.user)}, key ${each.fingerprint}${each.status === 'good' ? '' : ` (${each.status})`}\n`,
  );
  const hint = otherMode.size > 0 ? 'If this is a copy, make it with `cp -a` or `tar -xp`, which keep modes.\n' : '';
  const closing = ok
    ? `${style.green('ok:')} ${count(files, 'file')} of ${harmless(build!)} as recorded${signature ? '' : '; not signed'}`
    : `${style.red('FAILED:')} ${signatureFault ?? 'this is not the recorded release'}`;
  const prefix = verdict.withoutPrefix
    ? 'The folder prefix/, which only later builds use, is not here and was not checked.\n'
    : '';
  return [table(faults), hint, prefix, ...signer, `${closing}\n`].join('');
}

export function bundledText({ file, size, sha256, builds }: Bundled): string {
  return `${file}  ${sizeText(size)}  the source of ${builds.join(', ')}\nsha256 ${sha256}\n`;
}

function differenceText({ change, aspects = [] }: FileChange): string {
  if (change !== 'changed') return change;
  return aspects.includes('content') ? `differs in ${aspects.join(', ')}` : `differs only in ${aspects.join(', ')}`;
}

export function rebuiltText({ releases }: Rebuilt, style: Style): string {
  const lineOf = (change: FileChange, indent: string): string =>
    `${indent}${harmless(change.path)}: ${differenceText(change)}\n`;
  const linesOf = ({ inside = [], ...change }: FileChange): string[] => {
    // Members whose content differs come first, because they matter most to the reader.
    const members = inside.toSorted(
      (a, b) => Number(b.aspects?.includes('content') ?? true) - Number(a.aspects?.includes('content') ?? true),
    );
    const rest =
      members.length > MOST_MEMBERS ? [`    and ${members.length - MOST_MEMBERS} more, which --json lists\n`] : [];
    return [lineOf(change, '  '), ...members.slice(0, MOST_MEMBERS).map((member) => lineOf(member, '    ')), ...rest];
  };
  return releases
    .flatMap(({ folder, identical, files, variables, otherInputs, workspacePathIn }) => [
      identical
        ? `${style.green('identical:')} ${folder} is the recorded release\n`
        : `${style.red('DIFFERENT:')} ${folder} is not the recorded release\n`,
      ...files.flatMap(linesOf),
      ...(workspacePathIn
        ? [
            harmless(
              `  the path of the workspace is in ${listOf(workspacePathIn, 5)}, and it is another here; a release that is made in the sandbox has the same paths in every checkout\n`,
            ),
          ]
        : []),
      ...(identical ? [] : variables).map(({ name, old, new: now }) =>
        harmless(`  the variable ${name} was ${JSON.stringify(old)}, and is ${JSON.stringify(now)} here\n`),
      ),
      ...(identical ? [] : otherInputs).map(({ name }) => harmless(`  not as recorded: ${name}\n`)),
    ])
    .join('');
}
