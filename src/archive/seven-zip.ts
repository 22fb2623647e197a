import type { Job } from '../events/job.js';
import { tryTool } from '../system/process.js';
import { nameFromBytes } from '../system/tree.js';
import { damaged } from './decompress.js';
import { entriesPrintedBy, unsupported, type ArchiveEntry, type IndexEntry } from './entry.js';

/** The list gives times in the local zone. */
const ENV = { TZ: 'UTC' };
/** With a password given, 7-Zip does not ask for one. */
const COMMON = ['-t7z', '-p-', '-bd', '-sccUTF-8'];

export async function* sevenZipEntries(job: Job, file: string, name: string): AsyncGenerator<ArchiveEntry> {
  const index = (await list(job, file, name, ['-spd'])).map((fields) => entryOf(fields, name));
  // The list shows a line break in a name as an underscore, and the file would get the wrong name.
  if (index.some(({ path }) => path.includes('_'))) {
    const [broken] = await list(job, file, name, ['-ir!*\n*', '-ir!*\r*']);
    if (broken) throw unsupported(`${broken.get('Path')} in ${name} has a line break in its name`);
  }
  yield* entriesPrintedBy(job, ['7z', 'x', '-so', '-spd', ...COMMON, '--', file], ENV, index, name);
}

async function list(job: Job, file: string, name: string, options: string[]): Promise<Map<string, string>[]> {
  const exit = await tryTool(job, '7z', ['l', '-slt', '-ba', ...COMMON, ...options, '--', file], { env: ENV });
  const text = exit.stdout.toString('latin1');
  if (exit.status > 1)
    throw /Wrong password/i.test(exit.stderr + text)
      ? unsupported(`${name} is encrypted`)
      : damaged(name, '7z cannot read its index');
  const fieldsOf = (block: string): [string, string][] =>
    [...block.matchAll(/^(\w+) = ([^\n]*)/gm)].map(([, key = '', value = '']) => [
      key,
      nameFromBytes(Buffer.from(value, 'latin1')),
    ]);
  return text
    .split('\n\n')
    .map((block) => new Map(fieldsOf(block)))
    .filter((fields) => fields.has('Path'));
}

function entryOf(fields: ReadonlyMap<string, string>, name: string): IndexEntry {
  const [path, attributes, crc] = [fields.get('Path')!, fields.get('Attributes') ?? '', fields.get('CRC')];
  if (fields.get('Encrypted') === '+') throw unsupported(`${path} in ${name} is encrypted`);
  if (fields.get('Anti') === '+') throw unsupported(`${name} is an update to another archive, and deletes ${path}`);
  // Windows' letters, and then what `ls -l` would show, if the archive was made on Unix.
  const [, type, bits] = /(\S)([-rwxsStT]{9})$/.exec(attributes) ?? [];
  const isFolder = type === 'd' || /^[A-Z]*D/.test(attributes) || fields.get('Folder') === '+';
  const modified = new Date(`${fields.get('Modified')?.replace(' ', 'T').slice(0, 23)}Z`);
  return {
    path,
    kind: isFolder ? 'folder' : type === 'l' ? 'link' : 'file',
    mode: bits === undefined ? undefined : parseInt(bits.replace(/[rwxst]/g, '1').replace(/\D/g, '0'), 2),
    size: Number(fields.get('Size') ?? 0),
    modified: Number.isNaN(modified.getTime()) ? undefined : modified,
    crc: crc ? parseInt(crc, 16) : undefined,
  };
}
