// Pins what users and their programs can see of a run: cache keys, the text of `why`, and the order of events.
// A change to pinned/*.txt means that users' caches miss or their scripts see something else, so it needs a reason.
import fs from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, expect } from 'vitest';
import { has, sha256, test, TOP } from '../../rig/project.js';
import { shellStack } from '../../rig/shell-stack.js';
import { patchOf } from '../../rig/xml.js';

let folder;

const fixedTools = {
  name: 'fixed tools',
  setup: ({ onLoad }) =>
    onLoad({ filter: /host-tools\.ts$/ }, ({ path }) => ({
      loader: 'ts',
      contents: fs
        .readFileSync(path, 'utf8')
        .replace(/function hostTools\(.*\{/, "$& return { digest: 'fixed', linked: [] };"),
    })),
};

// The version, the platform, the umask and the host's tools are in the keys, so this suite builds a command in which they are fixed.
beforeAll(async () => {
  folder = fs.mkdtempSync(join(TOP, 'node_modules/.pinned-'));
  await build({
    entryPoints: [join(TOP, 'src/cli/main.ts')],
    outfile: join(folder, 'command.mjs'),
    bundle: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
    loader: { '.bash': 'text' },
    define: { BUILDCREATOR_VERSION: '"0.1.0"', 'process.arch': '"x64"' },
    plugins: [fixedTools],
    logLevel: 'error',
    banner: { js: 'process.umask(0o022);' },
  });
});
afterAll(() => fs.rmSync(folder, { recursive: true }));

/** These steps run side by side, so their order is not fixed. */
const isParallel = (line) => /^\S+ (clean|retrieve|prepare|patch|check)\b/.test(line);

/** Runs commands, and keeps a transcript of what they show. */
function transcriptOf(project) {
  const lines = [];
  const run = async (...args) => {
    project.sh('find . -path ./builder -prune -o -path ./cache -prune -o -type f -print0 | xargs -0 chmod 644');
    project.sh('find . -path ./builder -prune -o -path ./cache -prune -o -type d -print0 | xargs -0 chmod 755');
    const env = {
      BUILDCREATOR_CACHE_DIR: project.path('cache'),
      BUILDCREATOR_SALT: 'made-up-salt-for-pins',
      CC: 'cc-1',
    };
    const result = await project.spawn(process.execPath, [join(folder, 'command.mjs'), ...args], { env }).done;
    lines.push(`\n$ ${args.join(' ')}  (exit status ${result.status})`);
    return result;
  };
  return {
    async text(...args) {
      lines.push((await run(...args)).all.trimEnd());
    },
    async events(...args) {
      const events = (await run(...args, '--json')).stdout.trim().split('\n').map(JSON.parse);
      const shown = events.map(({ type, step, note, problem, problems, artefacts }) =>
        [type, step?.id, note, (problem ?? problems?.[0])?.code, artefacts?.map(({ path }) => path).join(' ')]
          .filter(Boolean)
          .join(' '),
      );
      const inOrder = args.includes('-n');
      lines.push(
        ...shown.filter((line) => !inOrder && isParallel(line)).sort(),
        ...shown.filter((line) => inOrder || !isParallel(line)),
      );
    },
    keys: () => lines.push('\ncache keys:', ...project.list('cache/v1/entries')),
    digests(folder) {
      const files = project.sh(`cd ${folder}; find . -maxdepth 2 -type f | LC_ALL=C sort`).trim().split('\n');
      lines.push(
        `\nfiles in ${folder}:`,
        ...files.map((file) => `${sha256(project.read(`${folder}/${file}`, null))} ${file}`),
      );
    },
    check: (name) => expect(`${lines.join('\n').trim()}\n`).toMatchFileSnapshot(`pinned/${name}.txt`),
  };
}

test('one patched source, with every kind of input', async ({ project }) => {
  const configure = ({ release = 'cp $lib/out $release/app.txt', to = 'app-$version.tar', license } = {}) =>
    project.configure({
      environment: { version: '1', banner: '$(cat BANNER)', flags: '-Dx="a b"', token: 'not-a-real-one' },
      sources: [{ name: 'lib', url: 'lib', license }],
      patches: [{ name: 'fixes', url: 'fixes', source: 'lib', prefix: 1 }],
      builds: [
        {
          name: 'app',
          sources: 'lib',
          files: 'tools',
          env: 'CC',
          build: 'echo "$version $banner $(cat $lib/a.txt)" > $lib/out',
          release,
          archive: { from: '$release/app.txt', to: `$release/${to}` },
        },
      ],
    });
  project.write({
    BANNER: 'hello\n',
    'lib/a.txt': 'one\n',
    'fixes/01.diff': patchOf('a.txt', 'one', 'two'),
    'tools/pack.sh': 'true\n',
  });
  configure();
  const run = transcriptOf(project);
  await run.text('why');
  await run.events('full', '-n');
  await run.events('--incremental');
  await run.text('why');
  await run.events('--incremental');
  await run.text('why', '-D', 'version=2', '-D', 'token=another-one', '-D', 'extra=1');
  project.write({ BANNER: 'bye\n', 'fixes/02.diff': patchOf('a.txt', 'two', 'three'), 'tools/pack.sh': 'false\n' });
  configure({ release: 'cp $lib/out $release/app.txt; true', to: 'app.tar', license: 'MIT' });
  await run.text('why');
  await run.text('status');
  await run.events('--incremental', '-n');
  await run.events('--incremental');
  await run.events('clean');
  await run.text('why');
  await run.events('--incremental');
  await run.events('release');
  await run.text('why');
  await run.events('full');
  run.keys();
  await run.check('one-source');
});

test('builds that share a tree, need each other, or are isolated', async ({ project }) => {
  const copying = (name) => ({ build: `echo ${name} >> $lib/log`, release: 'cp $lib/log $release/' });
  project.write({ 'lib/log': '', 'other/b.txt': 'b\n' });
  project.configure({
    sources: [
      { name: 'lib', url: 'lib' },
      { name: 'other', url: 'other' },
    ],
    builds: [
      { name: 'a', sources: 'lib', ...copying('a') },
      { name: 'b', sources: 'lib', ...copying('b') },
      { name: 'alone', sources: 'lib', isolated: true, ...copying('alone') },
      {
        name: 'top',
        sources: 'other',
        builds: 'alone',
        release: 'cat $releaseOf(alone)/log $other/b.txt > $release/all',
      },
    ],
  });
  const run = transcriptOf(project);
  await run.events('full', '-n');
  await run.events('full');
  await run.events('--incremental');
  project.write({ 'lib/log': 'new\n' });
  await run.text('why');
  await run.events('--incremental', '-n');
  await run.events('--incremental');
  project.write({ 'builder/release/top/all': 'edited\n' });
  await run.text('why', 'top');
  await run.events('release', 'top');
  await run.text('status');
  run.keys();
  await run.check('several-builds');
});

test('a failure, with and without -k and -i', async ({ project }) => {
  project.configure({
    builds: [
      { name: 'broken', build: 'false', release: 'touch $release/f' },
      { name: 'needs-it', builds: 'broken', release: 'touch $release/f' },
      { name: 'sound', release: 'touch $release/f' },
    ],
  });
  const run = transcriptOf(project);
  for (const flags of [[], ['-k'], ['-i'], ['-k', '--incremental']]) await run.events('full', ...flags);
  await run.text('status');
  run.keys();
  await run.check('failure');
});

test.skipIf(!has('bwrap'))('a sandboxed stack with variants', async ({ project }) => {
  const config = shellStack(project);
  project.configure(config);
  const run = transcriptOf(project);
  // With one job, the order of the scripts is fixed.
  const incremental = (...flags) => run.events('--incremental', '-j', '1', ...flags);
  await incremental('-n');
  await incremental();
  run.digests('builder/release');
  await run.text('why');
  await run.text('why', '-D', 'version=2');
  shellStack(project, 'mended');
  await run.text('why');
  await incremental('--variant', 'loud');
  await run.text('status');
  await incremental();
  config.sources[0].cpe = 'cpe:2.3:a:example:lower';
  config.builds[0].archive = { from: '$prefix/share', to: '$release/low.tar' };
  project.configure(config);
  await run.text('why');
  await incremental();
  await run.events('clean');
  await run.text('why');
  await incremental();
  run.digests('builder/release');
  run.keys();
  await run.check('stack');
});
