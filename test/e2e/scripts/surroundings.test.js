// What a script must not reach by accident: the folder beside the project, and the user's repositories.
import { describe, expect } from 'vitest';
import { has, test } from '../../rig/project.js';

test('a path is one word in every form of expansion', async ({ project }) => {
  const odd = project.sibling('app copy');
  const forms = ['${release:?}', '${release:-x}', '${release/zz/y}', '${release:0}', '${none:-${release:?}}'];
  odd.write({ 'lib/a': '' });
  odd.configure({
    environment: { out: '$release/out', both: '$release/a $release/b' },
    sources: [{ name: 'my-lib', url: 'lib' }],
    builds: [
      {
        name: 'app',
        sources: 'my-lib',
        build: `show() { printf '[%s]\\n' "$@"; }
show ${forms.join(' ')} \${out:?} \${both:?} \${my-lib:?} \${release:+-C $release}
(trap 'show $release' EXIT); (trap "show $release" EXIT); (trap "show '$release'" EXIT)
(trap "show \${release:?} \${out%/*} '\${release:?}'" EXIT)`,
      },
    ],
  });
  expect(await odd.run()).toSucceed();
  const release = `${odd.dir}/builder/release/app`;
  const words = [
    ...Array(5).fill(release),
    ...['out', 'a', 'b'].map((name) => `${release}/${name}`),
    `${odd.dir}/builder/build/my-lib`,
    '-C',
    ...Array(7).fill(release),
  ];
  expect(odd.read('builder/logs/app.build.log')).toBe(words.map((word) => `[${word}]\n`).join(''));
});

test("a built-in name is not exported, even if the caller's environment has that name", async ({ project }) => {
  project.configure({ builds: [{ name: 'app', build: 'echo $build; printenv build release || true' }] });
  expect(await project.run({ env: { build: 'x86_64-linux-gnu', release: '1' } })).toSucceed();
  expect(project.read('builder/logs/app.build.log')).toBe('app\n');
});

test('shell has the folders of needed releases', async ({ project }) => {
  project.configure({ builds: [{ name: 'the-base' }, { name: 'app', builds: 'the-base' }] });
  const { child, done } = project.start('shell', 'app', { stdio: 'pipe', env: { SHELL: 'sh' } });
  child.stdin.end('echo $releaseOf_the_base');
  expect((await done).stdout).toBe(`${project.dir}/builder/release/the-base\n`);
});

describe.skipIf(!has('git'))('git in a build tree', () => {
  test.for(['plain', 'with:colon'])('sees that tree alone, in a project named %s', async (name, { project: first }) => {
    const project = first.sibling(name);
    project.write({ 'lib/a': '' });
    const look = 'git describe --tags; git -C $lib describe --tags 2>/dev/null || echo none';
    project.configure({
      sources: [{ name: 'lib', url: 'lib' }],
      builds: [false, true].map((isolated) => ({ name: `app-${isolated}`, sources: 'lib', isolated, build: look })),
    });
    project.sh('git init -q; git add .; git commit -qm one; git tag packaging-9');
    for (const env of [{}, { GIT_DIR: project.path('.git'), GIT_WORK_TREE: project.dir }]) {
      expect(await project.run({ env })).toSucceed();
      for (const isolated of [false, true])
        expect(project.read(`builder/logs/app-${isolated}.build.log`)).toBe('packaging-9\nnone\n');
    }
  });
});
