import { spawn, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { test as base, expect } from 'vitest';
import { isInstalled } from '../../scripts/system-packages.js';
import { configText } from './xml.js';

export const TOP = fileURLToPath(new URL('../..', import.meta.url));
export const DIST = process.env.BUILDCREATOR_DIST ?? join(TOP, 'dist');
export const COMMAND = join(DIST, 'buildcreator.cjs');

export const sha256 = (data) => createHash('sha256').update(data).digest('hex');

/** Waits for something to come true, and fails if it never does. */
export async function until(condition, what = String(condition)) {
  for (let tries = 0; tries < 3000; tries++, await sleep(20)) if (await condition()) return;
  throw new Error(`never came true: ${what}`);
}

/** Each path under a folder with its content, link target and executable bit, to compare whole trees. */
export function treeOf(folder, skip = ['.git', '.svn']) {
  const tree = {};
  const visit = (prefix) => {
    for (const name of fs.readdirSync(join(folder, prefix)).sort()) {
      if (skip.includes(name)) continue;
      const [path, file] = [prefix + name, join(folder, prefix, name)];
      const stats = fs.lstatSync(file);
      if (stats.isSymbolicLink()) tree[path] = `-> ${fs.readlinkSync(file)}`;
      else if (stats.isFile()) {
        const bytes = fs.readFileSync(file);
        tree[path] =
          (stats.mode & 0o100 ? 'executable: ' : '') + (bytes.length > 2000 ? sha256(bytes) : bytes.toString('latin1'));
      } else tree[`${path}/`] = '';
      if (stats.isDirectory()) visit(`${path}/`);
    }
  };
  visit('');
  return tree;
}

/** A scratch project with a home folder of its own, in which the real command runs. */
class Project {
  #children = new Set();

  /** `outside` is a folder beside the project, for upstreams and whatever must not be in it. */
  constructor(outside, name = 'project') {
    this.outside = outside;
    this.dir = join(outside, name);
    this.home = join(outside, `home of ${name}`);
    for (const folder of [this.dir, this.home]) fs.mkdirSync(folder, { recursive: true });
    const identity = {
      GIT_AUTHOR_NAME: 'test',
      GIT_AUTHOR_EMAIL: 'test@example.invalid',
      GIT_COMMITTER_NAME: 'test',
      GIT_COMMITTER_EMAIL: 'test@example.invalid',
    };
    // Nothing else is inherited, so no proxy, cache or git setting of the machine reaches a test.
    this.env = { PATH: process.env.PATH, HOME: this.home, LANG: 'C.UTF-8', GIT_CONFIG_NOSYSTEM: '1', ...identity };
  }

  /** Another checkout, on what could be another machine. */
  sibling(name) {
    const other = new Project(this.outside, name);
    other.#children = this.#children;
    return other;
  }

  path(...parts) {
    return resolve(this.dir, ...parts);
  }

  write(files) {
    for (const [path, content] of Object.entries(files)) {
      fs.mkdirSync(dirname(this.path(path)), { recursive: true });
      fs.writeFileSync(this.path(path), content);
    }
  }

  /** Writes build.config. See `configText`. */
  configure(config) {
    this.write({ 'build.config': configText(config) });
  }

  read(path, encoding = 'utf8') {
    return fs.readFileSync(this.path(path), encoding);
  }

  json(path) {
    return JSON.parse(this.read(path));
  }

  exists(path) {
    return fs.lstatSync(this.path(path), { throwIfNoEntry: false }) !== undefined;
  }

  list(path) {
    return fs.readdirSync(this.path(path)).sort();
  }

  tree(path, skip) {
    return treeOf(this.path(path), skip);
  }

  /** The number of the first line that holds a text. */
  lineOf(text, file = 'build.config') {
    return (
      this.read(file)
        .split('\n')
        .findIndex((line) => line.includes(text)) + 1
    );
  }

  /** Runs bash in the project and returns its output. It blocks, so it cannot talk to a server in this process. */
  sh(script, env = {}) {
    const result = spawnSync('bash', ['--norc', '-euo', 'pipefail', '-c', script], {
      cwd: this.dir,
      env: { ...this.env, ...env },
      encoding: 'utf8',
      maxBuffer: 1 << 28,
    });
    if (result.status !== 0)
      throw new Error(`${script}\nexit status ${result.status}\n${result.stdout}${result.stderr}`);
    return result.stdout;
  }

  /** Starts any program. `output` grows as it prints, and `done` gives `{ status, signal, stdout, stderr, all }`. */
  spawn(file, args, { env, cwd = '.', ...options } = {}) {
    const child = spawn(file, args, {
      cwd: this.path(cwd),
      env: { ...this.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
      ...options,
    });
    const output = { stdout: '', stderr: '', all: '' };
    for (const name of ['stdout', 'stderr']) {
      child[name]?.setEncoding('utf8').on('data', (text) => {
        output[name] += text;
        output.all += text;
      });
    }
    this.#children.add(child);
    const done = new Promise((resolveDone, reject) =>
      child.on('error', reject).on('close', (status, signal) => resolveDone({ status, signal, ...output })),
    );
    return { child, output, done };
  }

  /** Starts buildcreator. A last argument that is an object holds `env`, `cwd` and options for `spawn`. */
  start(...args) {
    const options = typeof args.at(-1) === 'object' ? args.pop() : {};
    return this.spawn(process.execPath, [COMMAND, ...args], options);
  }

  run(...args) {
    return this.start(...args).done;
  }

  /** Runs buildcreator, fails the test unless it succeeds, and returns its standard output. */
  async stdoutOf(...args) {
    const run = await this.run(...args);
    expect(run).toSucceed();
    return run.stdout;
  }

  close() {
    for (const child of this.#children) child.kill('SIGKILL');
    spawnSync('chmod', ['-R', 'u+rwx', this.outside]);
    fs.rmSync(this.outside, { recursive: true, force: true, maxRetries: 3 });
  }
}

export const newProject = () => new Project(fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'buildcreator-test-'))));

export const test = base.extend({
  project: async ({}, use) => {
    const project = newProject();
    await use(project);
    project.close();
  },
});

/** Whether these tools of scripts/system-packages.js are here. A missing one is said aloud, and fails under CI. */
export function has(...tools) {
  const missing = tools.filter((tool) => !isInstalled(tool));
  if (missing.length > 0 && process.env.CI === 'true')
    throw new Error(`under CI=true no test is skipped: install ${missing.join(', ')}`);
  if (missing.length > 0) console.warn(`SKIPPED: tests that need ${missing.join(', ')}`);
  return missing.length === 0;
}
