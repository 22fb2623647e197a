import type { Job } from '../events/job.js';
import { requireGnu } from '../system/gnu.js';
import { toolFailure, tryTool } from '../system/process.js';
import type { BodyLine, Change } from './change.js';
import type { Draft } from './draft.js';
import { writeName } from './names.js';

/** A place where a patch did not fit, or fitted only with fuzz. */
export interface Remark {
  readonly file: string;
  readonly hunk?: number;
  readonly text: string;
}

export interface Outcome {
  readonly conflicts: readonly Remark[];
  readonly fuzz: readonly Remark[];
  /** Hunks that fitted exactly, but at another line than their own. */
  readonly offsets: readonly Remark[];
}

export interface Manner {
  readonly reverse: boolean;
  /** No fuzz. */
  readonly exact: boolean;
  readonly keepsEmpty: boolean;
}

/** A change whose files have been found. None on the side where the file does not exist. */
export interface Aimed {
  readonly change: Change;
  readonly from?: string;
  readonly to?: string;
  readonly body: readonly BodyLine[];
}

function render({ change, from, to, body }: Aimed): string {
  const [a, b] = [writeName(`a/${from ?? to}`), writeName(`b/${to ?? from}`)];
  const [oldName, newName] = [from ? a : '/dev/null', to ? b : '/dev/null'];
  const move = change.move ? [`${change.move} from ${writeName(from!)}`, `${change.move} to ${writeName(to!)}`] : [];
  const headers = change.gitHeaders ?? [];
  const git = [
    `diff --git ${a} ${b}`,
    ...headers.filter((line) => !line.startsWith('index ')),
    ...move,
    ...headers.filter((line) => line.startsWith('index ')),
  ];
  const unified = body.length > 0 && !change.isBinary ? [`--- ${oldName}`, `+++ ${newName}`] : [];
  const start = {
    git: [...git, ...unified],
    unified,
    context: [`*** ${oldName}`, `--- ${newName}`],
    normal: [`Index: ${a}`],
  }[change.format];
  return `${[...start, ...body.map(({ mark, text }) => mark + text)].join('\n')}\n`;
}

/** GNU patch does the work, but for binary changes, which only git can apply. */
export async function applyBatch(
  job: Job,
  batch: readonly Aimed[],
  draft: Draft,
  { reverse, exact, keepsEmpty }: Manner,
): Promise<Outcome> {
  const { change } = batch[0]!;
  const options = { cwd: draft.folder, input: Buffer.from(batch.map(render).join(''), 'latin1') };
  const direction = reverse ? ['--reverse'] : [];
  if (change.isBinary) {
    // Inside a repository, such as the user's project, git apply would pass over paths that it takes to be outside.
    const exit = await tryTool(job, 'git', ['apply', '--whitespace=nowarn', ...direction], {
      ...options,
      env: { GIT_DIR: '/dev/null/none' },
    });
    const failed = batch.find(({ from, to }) => exit.stderr.includes((from ?? to)!)) ?? batch[0]!;
    return {
      conflicts:
        exit.status === 0
          ? []
          : [{ file: (failed.from ?? failed.to)!, text: exit.stderr.split('\n')[0]!.replace(/^error: /, '') }],
      fuzz: [],
      offsets: [],
    };
  }
  requireGnu('patch');
  const args = [
    '-p1',
    ...(change.format === 'git' || keepsEmpty ? [] : ['-E']),
    ...direction,
    ...(exact ? ['--fuzz=0'] : []),
  ];
  const exit = await tryTool(
    job,
    'patch',
    [
      ...args,
      '--batch',
      '--forward',
      '--binary',
      '--no-backup-if-mismatch',
      '--reject-file=-',
      '--get=0',
      '--quoting-style=literal',
    ],
    options,
  );
  const outcome = readOutput(exit.stdout.toString());
  if (exit.status === 0 || (exit.status === 1 && outcome.conflicts.length > 0)) return outcome;
  if (/No space left|write error|unrecognized option/.test(exit.stderr) || exit.status > 2)
    throw toolFailure('GNU patch', exit);
  const text = (exit.stderr || exit.stdout.toString())
    .trim()
    .split('\n')
    .at(-1)!
    .replace(/^\S*patch: \*+ /, '');
  return {
    ...outcome,
    conflicts: [...outcome.conflicts, { file: outcome.lastFile || (batch[0]!.from ?? batch[0]!.to)!, text }],
  };
}

function readOutput(output: string): Outcome & { lastFile: string } {
  const [conflicts, fuzz, offsets]: [Remark[], Remark[], Remark[]] = [[], [], []];
  let file = '';
  for (const line of output.split('\n')) {
    file =
      /^patching (?:file|symbolic link) (.*?)(?: \((?:renamed|copied|read|already renamed) from .*\))?$/.exec(
        line,
      )?.[1] ?? file;
    const [, hunk, verdict, at, amount, offset] =
      /^Hunk #(\d+) (FAILED|succeeded) at (\d+)(?: with fuzz (\d+))?(?: \((offset -?\d+ lines?)\))?/.exec(line) ?? [];
    if (verdict === 'FAILED')
      conflicts.push({ file, hunk: Number(hunk), text: `hunk ${hunk} does not fit at line ${at}` });
    else if (amount)
      fuzz.push({ file, hunk: Number(hunk), text: `hunk ${hunk} fits at line ${at} with fuzz ${amount}` });
    else if (offset) offsets.push({ file, hunk: Number(hunk), text: `hunk ${hunk} fits at line ${at} (${offset})` });
    else if (/^(Reversed|Unreversed).* patch detected/.test(line))
      conflicts.push({ file, hunk: 1, text: 'hunk 1 looks as if it has been applied already' });
    else if (/^Not deleting file|refusing to patch/.test(line))
      conflicts.push({ file: /^File (.*) is not a/.exec(line)?.[1] ?? file, text: line });
  }
  return { conflicts, fuzz, offsets, lastFile: file };
}
