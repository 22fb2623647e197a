// A variable's recorded value is the one that the script used.
import { describe, expect } from 'vitest';
import { test } from '../../rig/project.js';
import { ran } from '../../rig/small-project.js';

const RELEASE = 'builder/release/app';
const LIB = [{ name: 'lib', url: 'lib' }];

function configure(project, environment, build, others = []) {
  if (!project.exists('lib')) project.write({ 'lib/VERSION': '0.9\n', VERSION: '2.0\n' });
  project.configure({ environment, sources: LIB, builds: [...others, { name: 'app', sources: 'lib', ...build }] });
}

test('a command runs once, and the export, the archive and the manifest have its output', async ({ project }) => {
  configure(
    project,
    { id: '$(echo id >>ran; wc -l <ran)', file: 'app-$id' },
    {
      build: 'printenv id >$release/a',
      release: 'printenv file >$release/b',
      archive: { from: '$lib', to: '$release/$file.tar' },
    },
  );
  expect(await project.run()).toSucceed('app-1.tar');
  expect([ran(project), project.read(`${RELEASE}/a`), project.read(`${RELEASE}/b`)]).toEqual([
    ['id'],
    '1\n',
    'app-1\n',
  ]);
  expect(project.json(`${RELEASE}/release.json`).variables).toEqual({ id: '1', file: 'app-1' });
});

describe('a pasted value that differs', () => {
  test.for([
    ['a command after cd', 'v$(cat VERSION)+$(echo x)', 'cd $lib', 'v2.0+x', 'v0.9+x'],
    ['a name that the script sets', 'v$N', 'N=3', 'v', 'v3'],
  ])(
    '%s: both are named and recorded, and nothing is cached',
    async ([, version, first, recorded, used], { project }) => {
      configure(project, { version }, { build: `echo run >>ran\n${first}\necho $version >$release/banner` });
      for (const round of [1, 2]) {
        expect(await project.run('--incremental'), `round ${round}`).toSucceed(
          `<version> is "${recorded}"`,
          `but was "${used}"`,
        );
        expect([ran(project), project.read(`${RELEASE}/banner`)]).toEqual([['run'], `${used}\n`]);
      }
      const expected = { variables: { version: recorded }, otherValues: { version: [used] } };
      expect(project.json(`${RELEASE}/release.json`)).toMatchObject(expected);
      for (const target of ['clean', 'build', 'release']) expect(await project.run(target)).toSucceed();
      expect(project.json(`${RELEASE}/release.json`)).toMatchObject(expected);
    },
  );

  test('can be avoided by reading the shell variable', async ({ project }) => {
    configure(project, { version: '$(cat VERSION)' }, { release: 'cd $lib; echo ${version:?} >$release/banner' });
    expect((await project.run('--incremental')).stderr).toBe('');
    expect(project.read(`${RELEASE}/banner`)).toBe('2.0\n');
    expect(await project.run('--incremental')).toSucceed('up to date');
  });

  test('cannot be seen between single quotes, which is said', async ({ project }) => {
    configure(project, { version: '$(cat VERSION)' }, { release: `sh -c 'echo $version'` });
    expect(await project.run('--incremental')).toSucceed('between single quotes');
    expect(await project.run('--incremental')).toSucceed('to be redone');
  });
});

describe('a command that fails', () => {
  test('is reported with its words, wherever it stands in the value', async ({ project }) => {
    configure(project, { version: '$(cat none)$(true)' }, { release: 'true' });
    expect(await project.run()).toSucceed('a command in <version> failed', 'none: No such file');
  });

  test('is reported where it is pasted, and still stops an assignment', async ({ project }) => {
    configure(
      project,
      { version: '$(cat VERSION)' },
      { build: 'cd /\necho $version\nv=$version\ntouch $release/late' },
    );
    expect(await project.run()).toFailWith(
      'failed where the build script of app uses it',
      `:${project.lineOf('v=$v')}: error`,
    );
    expect(project.list(RELEASE)).toEqual([]);
  });

  test('never names an archive, but may read what the build script makes', async ({ project }) => {
    const archive = { from: '$lib', to: '$release/app-$version.tar' };
    configure(project, { version: '$(cat $lib/made)' }, { archive });
    expect(await project.run()).toFailWith('this archive cannot be named', 'made: No such file');
    configure(project, { version: '$(cat $lib/made)' }, { archive, build: 'echo 7 >$lib/made' });
    expect(await project.run()).toSucceed('app-7.tar');
  });

  test('with ${name:?} stops the build', async ({ project }) => {
    configure(project, { a: '${NOT_SET:?set it}', b: '$(echo b)' }, { release: 'true' });
    expect(await project.run()).toFailWith('<a> cannot be worked out', 'set it');
    expect(await project.run('why')).toSucceed();
  });
});

test('a value from a tree names the archive, is part of the key, and is restored in a new checkout', async ({
  project,
}) => {
  const other = project.sibling('other');
  const incremental = (each) => each.run('--incremental', '--cache-dir', '../cache');
  const build = { build: 'echo run >>ran', archive: { from: '$lib', to: '$release/app-$version.tar' } };
  for (const each of [project, other])
    configure(each, { version: '$(cat $lib/VERSION VERSION | paste -sd+)' }, build, [{ name: 'docs' }]);
  expect(await incremental(project)).toSucceed('app-0.9+2.0.tar');
  const again = await incremental(project);
  expect([again.all.includes('prepare'), again]).toEqual([false, expect.toSucceed(/app +.* up to date/)]);
  expect(await incremental(other)).toSucceed(/app +.* restored/, 'app-0.9+2.0.tar');
  project.write({ VERSION: '3.0\n' });
  expect(await incremental(project)).toSucceed('app-0.9+3.0.tar');
  expect([ran(project), ran(other)]).toEqual([['run', 'run'], []]);
  expect(project.json('builder/release/docs/release.json').variables).toEqual({});
});

test('a value that names the build or a folder has it, and is recorded as a value', async ({ project }) => {
  const environment = { label: '$build-$(cat VERSION)', CPPFLAGS: '-I$releaseOf(base)/include' };
  configure(
    project,
    environment,
    { builds: 'base', release: 'echo $label >$release/f; printenv CPPFLAGS >>$release/f' },
    [{ name: 'base' }],
  );
  expect(await project.run('--incremental')).toSucceed();
  project.write({ VERSION: '3.0\n' });
  expect(await project.run('--incremental')).toSucceed();
  expect(project.read(`${RELEASE}/f`)).toBe(`app-3.0\n-I${project.dir}/builder/release/base/include\n`);
  expect(project.json(`${RELEASE}/release.json`).variables).toEqual({
    label: 'app-3.0',
    CPPFLAGS: '-I<workspace>/release/base/include',
  });
});

test('a sourced file or unset gives a variable its value, whatever the config has', async ({ project }) => {
  project.write({ 'site.sh': 'a=site b=site\n' });
  const environment = { a: '-I$HOME/x', b: '-D"x y"', c: '-D"x y" -I$lib', d: '$HOME' };
  configure(project, environment, { build: `. ./site.sh; unset d; printf '[%s]' $a "$a" $b $c "$d"` });
  expect((await project.run()).stderr).toBe('');
  expect(project.read('builder/logs/app.build.log')).toBe(
    `[site][site][site][-Dx y][-I${project.dir}/builder/build/lib][]`,
  );
});

test('a -D value is text in a trap too', async ({ project }) => {
  configure(project, {}, { release: `trap 'echo "$note" >$release/note' EXIT` });
  const note = '`touch ran` "$PWD';
  expect(await project.run('-D', `note=${note}`)).toSucceed();
  expect([project.read(`${RELEASE}/note`), project.exists('ran')]).toEqual([`${note}\n`, false]);
});

test.for([
  [
    'an archive',
    'app-0.9.tar',
    { release: 'mkdir $release/d', archive: { from: '$release/d', to: '$release/$dist.tar' } },
  ],
  ['${name:?}', 'app-0.9', { release: 'touch $release/${dist:?}' }],
])(
  'a value that reads a tree makes it a source of the build that uses it in %s',
  async ([, file, build], { project }) => {
    const environment = { version: '$(cat $lib/VERSION)', dist: 'app-$version' };
    configure(project, environment, { ...build, sources: undefined }, [{ name: 'base', sources: 'lib' }]);
    expect(await project.run('--incremental')).toSucceed('app uses the source lib without declaring it');
    expect(project.list(RELEASE)).toContain(file);
    project.write({ 'lib/VERSION': '1.0\n' });
    expect(await project.run('--incremental')).toSucceed();
    expect(project.list(RELEASE)).toContain(file.replace('0.9', '1.0'));
    expect(project.json(`${RELEASE}/release.json`).variables.version).toBe('1.0');
  },
);
