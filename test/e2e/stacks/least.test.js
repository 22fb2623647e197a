import { describe, expect } from 'vitest';
import { has, test } from '../../rig/project.js';
import { redoneBy } from '../../rig/stack.js';
import { patchOf } from '../../rig/xml.js';

const FILES = {
  'low/code': 'one\n',
  'low/README': 'old\n',
  'low/COPYING': 'terms\n',
  'fixes/a.diff': patchOf('code', 'one', 'two'),
};

function configure(project, files = {}) {
  project.write({ ...FILES, ...files });
  project.configure({
    sandbox: {},
    installPrefix: '/opt/app',
    environment: { version: '1' },
    sources: [{ name: 'low', url: 'low' }],
    patches: [{ name: 'fixes', url: 'fixes', source: 'low', prefix: 1 }],
    builds: [
      { name: 'low', sources: ['low'], script: 'cp $low/code $prefix' },
      { name: 'mid', builds: ['low'], script: 'test -e $prefix/code; touch $prefix/mid' },
      { name: 'top', builds: ['mid'], script: 'cp $prefix/code $release/code-$version' },
      { name: 'stamped', builds: ['mid'], script: '$writeVersions($release/stamp)' },
      { name: 'notices', builds: ['mid'], script: '$writeLicenses($release/notices)' },
      {
        name: 'outside',
        sandbox: false,
        builds: ['mid'],
        script: 'cp $releaseOf(mid)/release.json $release/copy.json',
      },
    ],
  });
}

const CHANGES = {
  'a file that is not installed': [{ 'low/README': 'new\n' }, ['low', 'outside']],
  "a patch's description": [{ 'fixes/a.diff': `Why.\n${FILES['fixes/a.diff']}` }, ['low', 'outside']],
  'a new patch to the README': [{ 'fixes/b.diff': patchOf('README', 'old', 'new') }, ['low', 'outside', 'stamped']],
  'a licence text': [{ 'low/COPYING': 'other terms\n' }, ['low', 'notices', 'outside']],
  'a file two levels down': [
    { 'fixes/a.diff': patchOf('code', 'one', 'three') },
    ['low', 'mid', 'notices', 'outside', 'stamped', 'top'],
  ],
};

describe.runIf(has('bwrap'))('--incremental on a stack', () => {
  test.for(Object.keys(CHANGES))(
    'redoes the least after %s, and equals a clean `full`',
    async (change, { project }) => {
      const [files, redone] = CHANGES[change];
      const [clean, fresh] = ['clean', 'fresh'].map((name) => project.sibling(name));
      const options = { env: { BUILDCREATOR_CACHE_DIR: project.path('../cache') } };
      configure(project);
      expect(await project.run('--incremental', options)).toSucceed();
      for (const each of [project, clean, fresh]) configure(each, files);
      expect(await redoneBy(project, '--incremental', options)).toEqual(redone);
      expect(await redoneBy(project, '--incremental', options)).toEqual([]);
      expect(await clean.run()).toSucceed();
      expect(project.tree('builder/release')).toEqual(clean.tree('builder/release'));
      expect(await project.run('verify', 'builder/release/top')).toSucceed();

      // The cache holds the first run's records for what was kept.
      const { groups } = JSON.parse(await fresh.stdoutOf('why', '--json', options));
      expect(groups.filter(({ builds }) => builds[0] !== 'outside').map(({ action }) => action)).toEqual(
        Array(5).fill('restore'),
      );
      expect(await redoneBy(fresh, '--incremental', options)).toEqual([]);
      expect(fresh.tree('builder/release')).toEqual(clean.tree('builder/release'));
    },
  );

  test('redoes only the build that reads a new version', async ({ project }) => {
    configure(project);
    expect(await project.run('--incremental')).toSucceed();
    expect(await redoneBy(project, '--incremental', '-D', 'version=2')).toEqual(['outside', 'top']);
  });

  test('brings the records between up to date for a single target, and bundles none that are behind', async ({
    project,
  }) => {
    const patch = { 'fixes/b.diff': patchOf('README', 'old', 'new') };
    configure(project);
    expect(await project.run()).toSucceed();
    configure(project, patch);
    expect(await project.run('full', 'low')).toSucceed();
    expect(await project.run('status')).toSucceed(/mid .*yes: the manifest of low changed/);
    expect(await project.run('bundle', 'top', '-o', '../b.tar')).toFailWith(
      'the release of mid was made from other inputs',
      'the manifest of low changed',
    );
    expect(await project.run('release', 'stamped')).toSucceed(/mid .*gets new records/);
    expect(project.read('builder/release/stamped/stamp')).toContain('FILE: b.diff');
    const clean = project.sibling('clean');
    configure(clean, patch);
    expect(await clean.run('full', 'mid')).toSucceed();
    expect(project.tree('builder/release/mid')).toEqual(clean.tree('builder/release/mid'));
  });

  test('is not predicted from a prefix that has yet to be restored', async ({ project }) => {
    project.configure({
      sandbox: {},
      installPrefix: '/opt/app',
      builds: [
        { name: 'low', script: 'echo 1 >$prefix/f' },
        { name: 'mid', builds: ['low'], script: 'true' },
        { name: 'top', builds: ['mid'], environment: { seen: '$(cat /opt/app/f || true)' }, script: 'true' },
      ],
    });
    expect(await project.run('--incremental')).toSucceed();
    expect(await project.run('clean', 'low')).toSucceed();
    expect(await project.run('why')).toSucceed('top: may be redone; that cannot be told yet');
    expect(await redoneBy(project, '--incremental')).toEqual([]);
  });

  test('leaves a stack with new records fit to be bundled', async ({ project }) => {
    configure(project);
    expect(await project.run('--incremental')).toSucceed();
    configure(project, { 'low/README': 'new\n' });
    expect(await project.run('--incremental')).toSucceed('up to date, with new records');
    expect(await project.run('bundle', 'top', '-o', '../b.tar')).toSucceed();
    expect(await project.sibling('other').run('rebuild', '../b.tar')).toSucceed('identical: builder/release/top');
  });
});

test('`check` points from a compressing tar to <archive>, without failing --strict', async ({ project }) => {
  const lines = ['tar czf $release/a.tgz .', 'tar -C x -cJf $release/a.txz .', 'tar xzf a.tgz', 'tar cf a.tar .'];
  project.configure({ builds: [{ name: 'app', build: lines.join('\n') }] });
  expect(await project.run('check', '--strict')).toSucceed('advice: <archive> packs on all cores');
  expect(JSON.parse(await project.stdoutOf('check', '--json')).advice.map(({ at }) => at.line)).toEqual(
    lines.slice(0, 2).map((line) => project.lineOf(line)),
  );
});
