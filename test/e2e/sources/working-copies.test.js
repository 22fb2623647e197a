import { createHash } from 'node:crypto';
import { describe, expect } from 'vitest';
import { fingerprint } from '../../../src/system/hash.ts';
import { entryAt } from '../../../src/system/tree.ts';
import { prepareLib } from '../../rig/downloads.js';
import { has, test } from '../../rig/project.js';

const building = (project, url, release) =>
  project.configure({ sources: [{ name: 'lib', url }], builds: [{ name: 'app', sources: ['lib'], release }] });

const REPOSITORIES = `for name in inner repo; do
    git init -q -b main $name; echo one > $name/$name.txt; git -C $name add .; git -C $name commit -qm One
  done
  git config --global protocol.file.allow always
  git -C repo submodule -q add ../inner sub; git -C repo commit -qm Two; git -C repo tag v1`;

describe.skipIf(!has('git'))('the copy of a working copy', () => {
  const WORKTREE = 'git -C repo worktree add -q -b release ../lib; git -C lib submodule -q update --init';
  test.for([
    ['a worktree', WORKTREE, 'lib', '.'],
    ["a worktree's submodule", WORKTREE, 'lib', 'sub'],
    ['a worktree that a glob matches', WORKTREE, 'li*', 'lib'],
    [
      'a detached worktree of a bare clone',
      'git clone -q --bare repo b; git -C b worktree add -q -d ../lib v1',
      'lib',
      '.',
    ],
    ['a clone that has worktrees', WORKTREE, 'repo', '.'],
    ['a submodule on its own', '', 'repo/sub', '.'],
    ['a submodule in its clone', '', 'repo', 'sub'],
    ['a clone with its .git elsewhere', 'git clone -q --separate-git-dir apart repo lib', 'lib', '.'],
    [
      'a clone whose .git is a link',
      'git clone -q repo lib; mv lib/.git apart; ln -s "$PWD/apart" lib/.git',
      'lib',
      '.',
    ],
    ['a clone that names its own folder', 'git -C repo config core.worktree "$PWD/repo"', 'repo', '.'],
  ])("of %s reads as the user's does, and writes nothing there", async ([, setUp, url, inside], { project }) => {
    const user = project.sibling('user');
    user.sh(`${REPOSITORIES}\n${setUp}`);
    const look = 'git log --format="%H %D"; git ls-files --stage; git status --porcelain';
    const folder = url === 'li*' ? inside : `${url}/${inside}`;
    const expected = user.sh(`cd ${folder}; echo new > staged; git add staged; ${look}`);
    const before = user.tree('.', []);
    const write = `touch made; git add -A; git commit -qm Made; git tag made; git rm -q *.txt; git config made.by script
      git worktree list --porcelain | grep -c ^worktree > $release/worktrees`;
    building(project, user.path(url), `cd $lib/${inside}; { ${look}; } > $release/seen\n${write}`);
    expect(await project.run()).toSucceed();
    expect(project.tree('builder/release/app')).toMatchObject({ seen: expected, worktrees: '1\n' });
    expect(user.tree('.', [])).toEqual(before);
  });

  test('that release 0.1 made is kept until its index changes', async ({ project }) => {
    project.sh('git init -q -b main lib; cd lib; touch a new; git add a; git commit -qm One');
    building(project, 'lib', 'git -C $lib ls-files > $release/list');
    expect(await project.run('retrieve')).toSucceed();
    // That release copied .git as it was, and watched only these parts of it.
    project.sh('cp lib/.git/config builder/src/lib/.git/config');
    const state = project.sh('grep -rl copiedFrom builder/.buildcreator').trim();
    const watched = ['a', 'new', '.git/HEAD', '.git/refs/heads/main'];
    const copiedFrom = fingerprint(watched.map((path) => entryAt(project.path('lib', path), path)));
    project.write({ [state]: JSON.stringify({ ...project.json(state), copiedFrom }) });
    expect(await project.run('retrieve')).toSucceed('up to date');
    project.sh('git -C lib add new');
    expect(await project.run()).toSucceed();
    expect(project.read('builder/release/app/list')).toBe('a\nnew\n');
  });

  test('is built again when what git says of it changes, and only then', async ({ project }) => {
    project.sh(`${REPOSITORIES}; echo new > repo/new.c`);
    building(project, 'repo', 'echo ran >> ran; cd $lib; git diff-index --name-only HEAD > $release/changed');
    const runsAfter = async (change) => {
      project.sh(`rm -f ran; cd repo; ${change}`);
      expect(await project.run('--incremental')).toSucceed();
      return project.exists('ran');
    };
    expect([await runsAfter(''), project.read('builder/release/app/changed')]).toEqual([true, '']);
    expect([await runsAfter('git add new.c'), project.read('builder/release/app/changed')]).toEqual([true, 'new.c\n']);
    for (const change of [
      'git -C sub tag v2',
      'git update-ref refs/remotes/up/main HEAD',
      'git config user.name Other',
    ])
      expect(await runsAfter(change), change).toBe(true);
    const same = 'git gc -q; mv ../repo ../old; cp -a ../old ../repo; cd ../repo; git status >&2';
    expect(await runsAfter(same)).toBe(false);
  });
});

test.for(['app[1]', 'app (copy)', '{app1,b}', 'app*', '!app'])(
  'the name of the project folder %s is never read as a glob',
  async (name, { project: first }) => {
    const files = (text) => ({ [`conf/src/lib-${text}.txt`]: text, [`conf/data/${text}/x.dat`]: text });
    first.sibling('app1').write({ ...files('other'), 'conf/builds/other.xml': 'broken' });
    const project = first.sibling(name);
    const build = `<builds><build><name>app</name><dependency><source>lib</source><file>$top/data/*/*.dat</file></dependency>
      <targets><release><script>cat $lib/* > $release/all</script></release></targets></build></builds>`;
    project.write({ ...files('mine'), 'conf/builds/app.xml': build });
    const sources = [{ name: 'lib', url: 'src/lib-*.txt' }];
    project.configure({ environment: { top: project.path('conf') }, sources, include: '"$top/builds/[a-z]*.xml"' });
    project.sh('mv build.config conf');
    expect(await project.run('-c', 'conf/build.config')).toSucceed();
    expect(project.read('builder/release/app/all')).toBe('mine');
    expect(project.read('builder/release/app/release.json').match(/data\/\w+\/x.dat/g)).toEqual(['data/mine/x.dat']);
  },
);

test.for(['sha512', 'sha1', 'md5'])(
  'a local file is checked against <%s>, also once it has been copied',
  async (name, { project }) => {
    project.write({ 'lib/a.txt': 'one' });
    const digest = (text) => ({ [name]: createHash(name).update(text).digest('hex').toUpperCase() });
    expect(await prepareLib(project, { url: 'lib/a.txt', ...digest('one') })).toSucceed();
    expect(await prepareLib(project, { url: 'lib/a.txt', ...digest('two') })).toFailWith(`does not have the ${name}`);
    expect(await prepareLib(project, { url: 'lib', ...digest('one') })).toFailWith(`<${name}> checks one file`);
  },
);
