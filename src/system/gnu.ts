import { readFileSync, realpathSync } from 'node:fs';
import { BuildError } from '../events/error.js';
import { findProgram } from './process.js';

interface Requirement {
  readonly title: string;
  /** Text that the real program's file holds, and no look-alike's. */
  readonly mark: string;
  /** Options of ours that look-alikes such as BusyBox and bsdtar refuse. */
  readonly options: readonly string[];
  readonly debian: string;
  readonly alpine: string;
}

const REQUIRED: Readonly<Record<string, Requirement>> = {
  tar: {
    title: 'GNU tar',
    mark: 'bug-tar@gnu.org',
    options: ['--delay-directory-restore'],
    debian: 'tar',
    alpine: 'tar',
  },
  cp: {
    title: 'GNU cp',
    mark: 'GNU coreutils',
    options: ['--preserve=mode,timestamps,links', '--reflink=auto'],
    debian: 'coreutils',
    alpine: 'coreutils',
  },
  patch: {
    title: 'GNU patch',
    mark: 'bug-patch@gnu.org',
    options: ['--binary', '--quoting-style=literal'],
    debian: 'patch',
    alpine: 'patch',
  },
  xz: { title: 'the xz of XZ Utils', mark: 'XZ Utils', options: ['-T1', '-Q'], debian: 'xz-utils', alpine: 'xz' },
};

const verdicts = new Map<string, boolean>();

/** Reading the file is quicker than starting it. Only a file without the mark, such as a wrapper script, is asked. */
function isFit(file: string, { mark, options }: Requirement): boolean {
  try {
    if (readFileSync(file).includes(mark)) return true;
  } catch {
    // A program can be run without being readable.
  }
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const env = { ...process.env, TAR_OPTIONS: undefined };
  return spawnSync(file, [...options, '--version'], { stdio: 'ignore', env, timeout: 10_000 }).status === 0;
}

/** The error for a program on the PATH that only has the name of the one needed. Other systems get portable options. */
export function unfitProgram(name: string, purpose = 'buildcreator'): BuildError | undefined {
  const required = process.platform === 'linux' ? REQUIRED[name] : undefined;
  const file = required && findProgram(name);
  if (!file) return undefined;
  if (!verdicts.has(file)) verdicts.set(file, isFit(file, required));
  if (verdicts.get(file)) return undefined;
  const { title, debian, alpine } = required;
  const real = realpathSync(file);
  return new BuildError(
    'program-missing',
    `${purpose} needs ${title}, but ${file} is ${real === file ? 'another program' : `a link to ${real}`}`,
    {
      hint: `install it (on Alpine: apk add ${alpine}; on Debian: apt-get install ${debian}) and put it first on the PATH`,
    },
  );
}

export function requireGnu(name: 'tar' | 'cp' | 'patch'): void {
  const error = unfitProgram(name);
  if (error) throw error;
}
