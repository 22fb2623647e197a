import { describe, expect } from 'vitest';
import { has, test } from '../../rig/project.js';

const upstream = (project) => project.write({ 'lib/make': 'echo "$fips|$LEVEL" >"$1/out"\n', 'lib/VERSION': '4.2\n' });
const sources = [{ name: 'lib', url: 'lib' }];
const lib = { name: 'lib', sources: ['lib'], build: 'sh $lib/make $release' };
const app = { name: 'app', build: 'echo $fips $LEVEL >$release/out' };
const out = (project, name) => project.read(`builder/release/${name}/out`).trim();

test('export="false" keeps a variable from builds outside the sandbox too, which still share its value', async ({
  project,
}) => {
  upstream(project);
  project.configure({
    environment: { 'fips export="false"': '$(date +%N)$RANDOM', 'LEVEL export="false"': '2' },
    sources,
    builds: [lib, { ...lib, name: 'one', env: ['fips'] }, { ...lib, name: 'two', env: ['fips', 'LEVEL'] }],
  });
  expect(await project.run('-D', 'LEVEL=3', { env: { LEVEL: 'callers' } })).toSucceed();
  expect(out(project, 'lib')).toBe('|');
  expect(out(project, 'one')).toMatch(/^\d+\|$/);
  expect(out(project, 'two')).toBe(`${out(project, 'one')}3`);
});

test('the records of a kept build outside the sandbox follow a version that it does not get', async ({ project }) => {
  project.configure({
    environment: { 'version export="false"': '1' },
    builds: [{ name: 'app', build: 'date +%N >$release/out' }],
  });
  expect(await project.run('--incremental')).toSucceed();
  const before = out(project, 'app');
  expect(await project.run('--incremental', '-D', 'version=2')).toSucceed();
  expect([out(project, 'app'), project.json('builder/release/app/release.json').version]).toEqual([before, '2']);
});

test('a wrong attribute is named, and changes nothing', async ({ project }) => {
  project.configure({
    environment: { 'a export="no"': '1', 'b exprot="false"': '2' },
    builds: [{ name: 'app', 'isolated export="true"': 'true', build: 'env | grep -c "^[ab]=" >$release/out' }],
  });
  expect(await project.run()).toSucceed(
    '"true" or "false", not "no"',
    'did you mean export?',
    'it belongs on a variable',
  );
  expect(out(project, 'app')).toBe('2');
});

test('a mark of secret="yes" hides the value, and `why` does not quote what it was before', async ({ project }) => {
  const configure = (name) =>
    project.configure({
      environment: { [name]: 'made-up-value' },
      builds: [{ name: 'app', build: ': >$release/out' }],
    });
  configure('a');
  expect(await project.run('--incremental')).toSucceed();
  configure('a secret="yes"');
  const why = await project.run('why');
  expect(why).toSucceed('variable a changed');
  expect(why.all).not.toContain('from "made-up-value"');
  expect(await project.run('--incremental')).toSucceed('is taken as "true"');
  expect(project.json('builder/release/app/release.json').variables.a).toBe('***');
});

describe.runIf(has('bwrap'))('in the sandbox', () => {
  test('export settles who gets a variable, and without it every run warns', async ({ project }) => {
    upstream(project);
    const run = (key, builds) => {
      project.configure({ sandbox: {}, environment: { [key]: 'on' }, sources, builds });
      return project.run('--incremental');
    };
    expect(await run('fips', [lib])).toSucceed(
      'fips reaches lib only because nothing names it',
      '<fips export="true">',
    );
    expect(out(project, 'lib')).toBe('on|');
    await run('fips', [lib, app]);
    expect(await run('fips', [lib, app])).toSucceed('fips is given to app, but not to lib');
    expect(out(project, 'lib')).toBe('|');
    expect(await project.run('check', '--strict')).toSucceed('fips is given to app, but not to lib');
    expect(await run('fips', [lib, { ...app, sandbox: false }])).toSucceed('fips is not given to lib');
    expect((await run('fips export="true"', [lib, app])).stderr).toBe('');
    expect(out(project, 'lib')).toBe('on|');
    expect((await run('fips export="false"', [lib])).stderr).toBe('');
    expect(out(project, 'lib')).toBe('|');
  });

  test('a named version, and a variable that only sources read, are quiet', async ({ project }) => {
    project.write({ 'lib/make': '' });
    project.configure({
      sandbox: {},
      environment: { version: '1', folder: 'lib', 'no.shell-name': 'x' },
      sources: [{ name: 'lib', url: '$folder' }],
      builds: [lib, { name: 'app', build: 'echo $version' }],
    });
    expect(JSON.parse(await project.stdoutOf('check', '--json')).warnings).toEqual([]);
  });

  test("a variant's variable is warned of, and its mark makes a build vary", async ({ project }) => {
    upstream(project);
    const run = (key) => {
      const variants = { variant: { name: 'safe', environment: { [key]: 'on' } } };
      project.configure({ sandbox: {}, variants, sources, builds: [lib, app] });
      return project.run();
    };
    expect(await run('fips')).toSucceed('fips is given to app, but not to lib');
    expect((await run('fips export="true"')).stderr).toBe('');
    expect(out(project, 'lib+safe')).toBe('on|');
  });

  test("an upper-case value reaches every build from another's tree, and says where a release keeps it away", async ({
    project,
  }) => {
    upstream(project);
    project.write({ 'meta/LEVEL': '7\n' });
    const all = [...sources, { name: 'meta', url: 'meta' }];
    const meta = { name: 'meta', sources: ['meta'], build: 'cp $meta/LEVEL $release' };
    project.configure({ sandbox: {}, environment: { LEVEL: '$(cat $meta/LEVEL)' }, sources: all, builds: [lib, meta] });
    expect(await project.run('--incremental')).toSucceed('every build gets LEVEL, and so uses the source meta');
    project.write({ 'meta/LEVEL': '8\n' });
    expect(await project.run('--incremental')).toSucceed();
    expect(out(project, 'lib')).toBe('|8');
    const environment = { LEVEL: '$(cat $releaseOf(meta)/LEVEL)' };
    project.configure({ sandbox: {}, environment, sources: all, builds: [lib, meta] });
    expect(await project.run('check')).toSucceed(/LEVEL reads the release of meta, so it is not given to lib$/m);
  });

  test("a value takes the caller's variable as an input, which the bundle holds", async ({ project }) => {
    project.write({ 'lib-2/code': 'two\n' });
    project.configure({
      sandbox: {},
      installPrefix: '/opt/app',
      environment: {
        VERSION: '$VERSION',
        'channel secret="false"': '${CI_CHANNEL:-nightly}',
        MODE: '${MODE:-fast}',
        CFLAGS: '-O2',
        LDFLAGS: '$LDFLAGS -s',
        SCRATCH: '${TMPDIR:-/tmp}',
      },
      sources: [{ name: 'lib', url: 'lib-$VERSION', version: '$VERSION' }],
      builds: [
        { name: 'other', build: 'echo "$(printenv | grep -c ^CI_)" >$release/out' },
        {
          ...lib,
          environment: { CFLAGS: '$CFLAGS -g' },
          build: 'echo $(cat $lib/code) $VERSION $channel $MODE $CFLAGS ${LDFLAGS%%/*} $SCRATCH >$release/out',
        },
      ],
    });
    const env = { VERSION: '2', CI_CHANNEL: 'stable', CFLAGS: '-O0', LDFLAGS: '-bad', TMPDIR: project.outside };
    expect(await project.run('--incremental', { env })).toSucceed(
      '<VERSION> takes $VERSION',
      '<channel> takes $CI_CHANNEL',
    );
    expect([out(project, 'lib'), out(project, 'other')]).toEqual(['two 2 stable fast -O2 -g -L /tmp', '0']);
    const { dependencies } = project.json('builder/release/lib/release.json');
    expect(dependencies.env).toEqual({ CI_CHANNEL: 'stable', SOURCE_DATE_EPOCH: '946684800', VERSION: '2' });
    const { groups } = JSON.parse(await project.stdoutOf('why', '--json', { env: { ...env, CI_CHANNEL: 'beta' } }));
    expect(groups.map(({ action }) => action)).toEqual(['keep', 'redo']);

    expect(await project.run('bundle', '-o', '../bundle.tar', { env })).toSucceed();
    const other = project.sibling('other');
    expect(await other.run('rebuild', '../bundle.tar', { env: { VERSION: '9', MODE: 'slow' } })).toSucceed();
    expect(other.tree('builder/release')).toEqual(project.tree('builder/release'));
  });

  test.for([
    ['3.1', '3.2'],
    ['$(echo 3.1)', '$(echo 3.2)'],
  ])('the records give the version %s of a build that does not get it', async (versions, { project }) => {
    for (const [index, version] of versions.entries()) {
      project.configure({
        sandbox: {},
        environment: { version },
        builds: [
          { name: 'lib', build: ': $version' },
          { name: 'app', builds: ['lib'], build: 'date +%N >$release/out' },
        ],
      });
      const before = index > 0 && out(project, 'app');
      expect(await project.run('--incremental')).toSucceed();
      expect(project.json('builder/release/app/sbom.cdx.json').metadata.component.version).toBe(`3.${index + 1}`);
      expect(project.json('builder/release/app/release.json').variables).toEqual({});
      if (before) expect(out(project, 'app')).toBe(before);
    }
  });
});
