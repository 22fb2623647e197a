import { expect } from 'vitest';
import { has, test } from '../../rig/project.js';

const FAILING = [
  '$(cat missing | sed s/^v//)',
  '`cat missing | sed s/^v//`',
  '$(cat missing 2>/dev/null | sed s/^v//)',
  '$(cd / && cat missing | cat)',
  '$(cat missing | yes | head -1)',
  '$(echo $(cat missing))',
  '$(v=$(cat missing); echo "${v#v}")',
  '${UNSET:-$(cat missing | cat)}',
  'App $(cat missing | cat) (beta)',
];

const SOUND = {
  '$(yes | head -1)': 'y',
  '$(yes | head -1 || echo none)': 'y',
  '$(yes | head -1 >/dev/null 2>&1 && echo read)': 'read',
  '$(cat missing 2>/dev/null | cat || echo dev)': 'dev',
  '$( (echo musl; exit 1) | grep -q musl && echo musl || echo gnu)': 'musl',
  '$(if ! (echo musl; exit 1) | grep -q musl; then echo gnu; else echo musl; fi)': 'musl',
  '$([[ a =~ a|b || b ]] && echo x)': 'x',
  '$(case a in a|b) echo x || true;; esac)': 'x',
  '$(test -f missing; echo $?)': '1',
  '$({ false | true; echo x; } 2>&1)': 'x',
  "$(echo 'a|b||c' | cut -d'|' -f2 || true)": 'b',
};

const named = (values) => Object.fromEntries(values.map((value, index) => [`V${index}`, value]));

test('a failure anywhere in a value is a warning outside the sandbox, also if it names an archive', async ({
  project,
}) => {
  const archive = { from: '$release/app', to: '$release/app-$V0.tar' };
  project.configure({
    environment: named(FAILING),
    builds: [{ name: 'app', build: 'mkdir $release/app; : >$release/app/a', archive }],
  });
  const failed = FAILING.map((_, index) => `a command in <V${index}> failed`);
  expect(await project.run()).toSucceed(...failed, 'cat: missing: No such file');
});

test.runIf(has('bwrap'))('and an error inside it', async ({ project }) => {
  project.configure({
    sandbox: {},
    environment: { version: FAILING[0] },
    builds: [{ name: 'app', build: 'echo $version' }],
  });
  expect(await project.run()).toFailWith('a command in <version> failed in the sandbox', 'cat: missing: No such file');
});

test('a command that was cut short, or whose status is asked for, has not failed', async ({ project }) => {
  project.configure({ environment: named(Object.keys(SOUND)), builds: [{ name: 'app', build: 'true' }] });
  expect((await project.run()).stderr).toBe('');
  expect(project.json('builder/release/app/release.json').variables).toEqual(named(Object.values(SOUND)));
});
