// The readers of other tools' lock files. Addresses are compared as values, and nothing is fetched.
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, expect, vi } from 'vitest';
import { rulesOf } from '../../src/compat/rules.ts';
import { listedIn } from '../../src/sources/prefetch/lock-files.ts';
import { mavenRow } from '../../src/sources/prefetch/maven.ts';
import { test } from '../rig/project.js';

const HEX = 'ab'.repeat(32);
const INTEGRITY = `sha512-${Buffer.alloc(64).toString('base64')}`;
const CRATES_IO = 'registry+https://github.com/rust-lang/crates.io-index';
const SETTINGS = /^(npm_config_|GO|CARGO_HOME|XDG_CONFIG_HOME)/i;

const npmLock = (packages, lockfileVersion = 3) => ({
  'package-lock.json': JSON.stringify({
    lockfileVersion,
    packages: Object.fromEntries(
      Object.entries(packages).map(([name, entry]) => [
        `node_modules/${name}`,
        { version: '1.0.0', integrity: INTEGRITY, ...entry },
      ]),
    ),
  }),
});
const crate = (name, source = CRATES_IO) =>
  `[[package]]\nname = "${name}"\nversion = "1.0.0"\nsource = "${source}"\nchecksum = "${HEX}"\n`;
const wheel = (name, rest = '') =>
  `[[packages]]\nname = "${name}"\n${rest}\nwheels = [{ url = "https://files.example/${name}-1-py3-none-any.whl", hashes = { sha256 = "${HEX}" } }]\n`;
const pylock = (text, version = '1.0') => ({ 'pylock.toml': `lock-version = "${version}"\n${text}` });
const GO_SUM = {
  'go.sum': 'example.com/Big/mod v1.0.0-RC h1:AAAA\r\nexample.com/Big/mod v1.0.0-RC/go.mod h1:BBBB\r\n',
};

function rowsOf(project, type, files, home = {}) {
  for (const name of Object.keys(process.env).filter((each) => SETTINGS.test(each))) vi.stubEnv(name, undefined);
  vi.stubEnv('HOME', project.home);
  project.write(files);
  for (const [path, text] of Object.entries(home)) project.write({ [join(project.home, path)]: text });
  const source = { name: 'app', rules: rulesOf(), prefetches: [{ type }] };
  return listedIn(project.dir, source, { maven: { 'org/x/lib/1/lib-1.jar': HEX } }).rows;
}

afterEach(() => vi.unstubAllEnvs());

const REFUSALS = [
  ['npm', npmLock({ a: { resolved: 'git+ssh://git@host.example/a.git#1' } }), 'takes a from git'],
  [
    'npm',
    npmLock({ a: { resolved: 'https://me:pw@host.example/a.tgz' } }),
    /takes a from https:\/\/(?!.*pw).*no registry/,
  ],
  [
    'npm',
    npmLock({
      a: { resolved: 'https://one.example/a/-/a-1.0.0.tgz' },
      b: { resolved: 'https://two.example/b/-/b-1.0.0.tgz' },
    }),
    'takes b from a second registry',
  ],
  ['npm', { ...npmLock({ '@s/a': {} }), '.npmrc': '@s:registry=https://two.example/\n' }, 'from a second registry'],
  ['npm', npmLock({ a: { integrity: undefined } }), 'no integrity for a 1.0.0'],
  ['npm', npmLock({ a: { name: '../../a' } }), 'no sound name'],
  ['npm', npmLock({}, 4), 'is of version 4'],
  ['npm', { 'package-lock.json': '<<<<<<< ours' }, 'cannot be read'],
  ['npm', { 'yarn.lock': '' }, 'is a file of yarn'],
  ['npm', { 'pnpm-lock.yaml': '' }, 'is a file of pnpm'],
  ['npm', { 'web/package-lock.json': '', README: '' }, 'has no package-lock.json'],
  ['cargo', { 'Cargo.lock': crate('a', 'git+https://host.example/a#1') }, 'takes a from git'],
  ['cargo', { 'Cargo.lock': crate('a') + crate('b', 'sparse+https://two.example/') }, 'takes b from a second registry'],
  ['cargo', { 'Cargo.lock': `version = 5\n${crate('a')}` }, 'is of version 5'],
  ['cargo', { 'Cargo.lock': crate('a').replace(/checksum.*/, '') }, 'a 1.0.0 has no checksum'],
  [
    'cargo',
    { 'Cargo.lock': crate('a'), '.cargo/config.toml': 'source.crates-io.replace-with = "v"' },
    'replaces crates.io',
  ],
  ['go', { 'go.sum': 'example.com/a v1.0.0 h2:AAAA\n' }, 'of the kind h2'],
  ['go', { 'go.sum': '\n../a v1.0.0 h1:AAAA\n' }, 'line 2 is not'],
  [
    'python',
    pylock('[[packages]]\nname = "a"\narchive = { url = "https://host.example/a.zip" }'),
    'takes a from https',
  ],
  [
    'python',
    pylock(wheel('a', 'index = "https://one.example"') + wheel('b', 'index = "https://two.example"')),
    'second registry',
  ],
  ['python', pylock(wheel('a').replace('sha256', 'md5')), 'has no sha256'],
  ['python', pylock(wheel('a'), '2.0'), 'is of version 2.0'],
  ['python', { 'uv.lock': '' }, 'is a file of uv'],
  ['python', { 'requirements.txt': '' }, 'requirements.txt of app'],
  ['maven', { 'build.gradle.kts': '' }, 'is a file of Gradle'],
];

test('what a reader does not understand is refused by name, with a way round', ({ project }) => {
  for (const [index, [type, files, message]] of REFUSALS.entries()) {
    const read = () => rowsOf(project.sibling(String(index)), type, files);
    expect(read).toThrow(message);
    expect(read).toThrow(
      expect.objectContaining({ problems: [expect.objectContaining({ hint: expect.any(String) })] }),
    );
  }
});

const mirror = (of) =>
  `<mirror><mirrorOf>${of}</mirrorOf><url>https://${of === 'other' ? 'wrong' : 'own'}.example/m</url></mirror>`;
const ADDRESSES = [
  ['npm', npmLock({ '@s/a': {} }), {}, 'https://registry.npmjs.org/@s/a/-/a-1.0.0.tgz'],
  [
    'npm',
    npmLock({ a: { resolved: 'https://registry.npmjs.org/a/-/a-1.0.0.tgz' } }),
    { '.npmrc': 'registry = "https://own.example/n"' },
    'https://own.example/n/a/-/a-1.0.0.tgz',
  ],
  [
    'npm',
    npmLock({ a: { resolved: 'https://one.example/a/-/a-1.0.0.tgz' } }),
    { '.npmrc': 'registry=https://own.example' },
    'https://one.example/a/-/a-1.0.0.tgz',
  ],
  [
    'cargo',
    { 'Cargo.lock': crate('Abcd') },
    {},
    'https://index.crates.io/config.json > https://dl.example/Abcd/1.0.0/download',
  ],
  [
    'cargo',
    {
      'Cargo.lock': `${crate('Abcd').replace(/checksum.*/, '')}[metadata]\n"checksum Abcd 1.0.0 (${CRATES_IO})" = "${HEX}"`,
    },
    {
      '.cargo/config.toml':
        'source.crates-io.replace-with = "own"\nregistries.own.index = "sparse+https://own.example/c"',
    },
    `https://own.example/c/config.json > https://dl.example/Ab/cd/ab/cd/${HEX}`,
  ],
  ['go', GO_SUM, {}, 'https://proxy.golang.org/example.com/!big/mod/@v/v1.0.0-!r!c.mod'],
  [
    'go',
    GO_SUM,
    { '.config/go/env': 'GOPROXY=https://own.example/g,direct\n' },
    'https://own.example/g/example.com/!big/mod/@v/v1.0.0-!r!c.mod',
  ],
  ['python', pylock(wheel('a')), {}, 'https://files.example/a-1-py3-none-any.whl'],
  ['maven', { 'pom.xml': '' }, {}, 'https://repo.maven.apache.org/maven2/org/x/lib/1/lib-1.jar'],
  [
    'maven',
    { 'pom.xml': '' },
    { '.m2/settings.xml': `<settings><mirrors>${mirror('other')}${mirror('*,!x')}</mirrors></settings>` },
    'https://own.example/m/org/x/lib/1/lib-1.jar',
  ],
];

test("without <registry>, an address comes from the lock file or the tool's own settings", async ({ project }) => {
  for (const [index, [type, files, home, expected]] of ADDRESSES.entries()) {
    const asked = [];
    const dl = `https://dl.example${'.cargo/config.toml' in home ? '/{prefix}/{lowerprefix}/{sha256-checksum}' : ''}`;
    const page = async (url) => (asked.push(url), { url, text: JSON.stringify({ dl }) });
    const url = await rowsOf(project.sibling(String(index)), type, files, home)[0].urlOn({ page });
    expect([...asked, url].join(' > ')).toBe(expected);
  }
  const [row] = rowsOf(project, 'go', GO_SUM, { '.config/go/env': 'GOPRIVATE=*.com/Big\n' });
  expect(() => row.urlOn({})).toThrow('keeps from every proxy');
});

test('a lock file that is a link out of the tree is not read', ({ project }) => {
  project.write({ '../go.sum': GO_SUM['go.sum'] });
  fs.symlinkSync(join(dirname(project.dir), 'go.sum'), project.path('go.sum'));
  expect(() => rowsOf(project, 'go', {})).toThrow('has no go.sum');
});

test("a path in Maven's repository gives the purl", () => {
  const purls = {
    'org/x/lib/1.0/lib-1.0-linux-x86_64.exe': 'pkg:maven/org.x/lib@1.0?classifier=linux-x86_64&type=exe',
    'org/x/lib/1.0-SNAPSHOT/lib-1.0-20200102.030405-6-tests.jar': 'pkg:maven/org.x/lib@1.0-SNAPSHOT?classifier=tests',
    'x/lib-a/1.0-rc.1/lib-a-1.0-rc.1.tar.gz': 'pkg:maven/x/lib-a@1.0-rc.1?type=tar.gz',
    'org/x/lib/1.0/lib-1.0.pom': undefined,
    'org/x/lib/maven-metadata.xml': undefined,
  };
  for (const [path, purl] of Object.entries(purls)) expect(mavenRow(path, HEX).purl).toBe(purl);
});
