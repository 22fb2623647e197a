import { appendFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { purlText } from '../../config/purl.js';
import { quietly } from '../../system/files.js';
import { pathMatcher } from '../../system/glob.js';
import { readIfThere } from '../../system/stored.js';
import { copyAll } from './copy.js';
import { asFolderUrl, unreadable, unsupported, type Ecosystem, type LockFile, type Row } from './ecosystem.js';

const PUBLIC_PROXY = 'https://proxy.golang.org';
const LINE = /^((?:[\w~-][\w.~+-]*\/)*[\w~-][\w.~+-]*)\s+(v\d[\w.+-]*)(\/go\.mod)?\s+(\w+):([\w+/]+=*)$/;

/** So that a file system that ignores case can hold them. */
const escaped = (text: string): string => text.replace(/[A-Z]/g, (capital) => `!${capital.toLowerCase()}`);

export const go: Ecosystem = {
  lockFiles: ['go.sum', 'go.work.sum'],
  locksWith: 'go mod tidy',

  read: (lock) => ({
    rows: lock.text
      .split('\n')
      .flatMap((line, index) => (line.trim() === '' ? [] : rowOf(lock, line.trim(), index + 1))),
  }),

  // A module has no field for its licence.
  declaredBy: () => Promise.resolve({}),

  async layOut(_job, files, folder) {
    await copyAll(files, folder);
    // `go build` does without these, but `go mod download` and `go list -m` do not.
    for (const { path, version } of files.filter((each) => each.path.endsWith('.mod'))) {
      writeFileSync(join(folder, path.replace(/mod$/, 'info')), JSON.stringify({ Version: version }));
      appendFileSync(join(folder, dirname(path), 'list'), `${version}\n`);
    }
  },
};

function rowOf(lock: LockFile, line: string, number: number): Row {
  const [, name, version = '', isMod, kind, digest] = LINE.exec(line) ?? [];
  if (!name) return unreadable(lock, `line ${number} is not a module, a version and a digest`);
  if (kind !== 'h1')
    unsupported(
      lock,
      `has a digest of the kind ${kind} for ${name}, and this buildcreator knows h1`,
      'upgrade buildcreator',
    );
  const path = `${escaped(name)}/@v/${escaped(version)}.${isMod ? 'mod' : 'zip'}`;
  return {
    ...{ type: 'go', name, version, path, digests: [`h1:${digest}`] },
    // A go.mod alone only helps to choose versions.
    purl: isMod ? undefined : purlText({ type: 'golang', path: name.split('/'), version }),
    urlOn: ({ registry }) => (registry ?? proxyFor(lock, name)) + path,
  };
}

/** From the environment, or from where `go env -w` writes. */
function setting(name: string): string | undefined {
  const { GOENV, XDG_CONFIG_HOME } = process.env;
  const settings = process.platform === 'darwin' ? 'Library/Application Support' : '.config';
  const file = GOENV || join(XDG_CONFIG_HOME || join(homedir(), settings), 'go/env');
  return process.env[name] || new RegExp(`^${name}=(.+)$`, 'm').exec(quietly(() => readIfThere(file)) ?? '')?.[1];
}

function proxyFor(lock: LockFile, module: string): string {
  const [first = ''] = (setting('GOPROXY') ?? PUBLIC_PROXY).split(/[,|]/).map((each) => each.trim());
  const patterns = (setting('GONOPROXY') ?? setting('GOPRIVATE') ?? '').split(',').filter(Boolean);
  const isPrivate = patterns.length > 0 && pathMatcher(patterns.map((each) => each.replace(/\/$/, '')))(module);
  if (isPrivate || first === 'direct' || first === 'off')
    unsupported(
      lock,
      `needs ${module}, which ${isPrivate ? 'GOPRIVATE or GONOPROXY' : `GOPROXY=${first}`} keeps from every proxy`,
      'name a proxy that has it in <registry>, or make it a <source> and patch a `replace` into go.mod',
    );
  return asFolderUrl(first.includes('://') ? first : `https://${first}`);
}
