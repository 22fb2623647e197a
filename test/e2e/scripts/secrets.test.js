import { describe, expect } from 'vitest';
import { has, sha256, test, until } from '../../rig/project.js';

const config = (environment, dependency, script, more = '') =>
  `<builder>${more}<environment>${environment}</environment><builds><build><name>app</name>
  <dependency>${dependency}</dependency><script><![CDATA[${script}]]></script></build></builds></builder>`;

const manifestOf = (project) => project.json('builder/release/app/release.json');
const indexOf = (project) => JSON.parse(project.sh('tar -xOf ../source.tar source-bundle/bundle.json'));

/** The files beside and in the project that hold one of these texts, or the plain digest of one. */
function holders(project, ...texts) {
  const forms = texts.flatMap((text) => [text, sha256(text), sha256(`${text}\n`)]);
  const found = project.sh('grep -rlaF -e "$forms" .. || true', { forms: forms.join('\n') });
  return found.split('\n').filter(Boolean).sort();
}

test('a value from the environment is published only if it is listed or marked, and rebuild asks for the others', async ({
  project,
}) => {
  const environment =
    '<X>$GH_PAT</X><Y>y-$X</Y><version>$TAG</version><dist>app-$version</dist><CHANNEL secret="false">${CHANNEL:-nightly}</CHANNEL>';
  const declared =
    '<env>MAVEN_OPTS</env><env>CC</env><env>GH_PAT</env><env>TAG</env><env>CHANNEL</env><env secret="false">KEY_SIZE</env>';
  project.write({
    'build.config': config(
      environment,
      declared,
      'echo "$MAVEN_OPTS"; echo $dist $CHANNEL $CC $KEY_SIZE ${#Y} >$release/out',
    ),
  });
  const secret = { MAVEN_OPTS: '-Xmx1g -Dhttps.proxyPassword=made-up-1111', GH_PAT: 'made-up-2222' };
  const env = { ...secret, TAG: '1.4', CHANNEL: 'beta', CC: 'clang', KEY_SIZE: '4096' };
  expect(await project.run('--incremental', { env })).toSucceed();
  expect(manifestOf(project).variables).toEqual({
    X: '***',
    Y: '***',
    version: '1.4',
    dist: 'app-1.4',
    CHANNEL: 'beta',
  });
  expect(manifestOf(project).dependencies.env).toEqual({ ...env, MAVEN_OPTS: '***', GH_PAT: '***' });
  expect(await project.run('bundle', '-o', '../source.tar', { env })).toSucceed();
  const later = project.sibling('later');
  expect(await later.run('rebuild', '../source.tar')).toFailWith('$GH_PAT', '$MAVEN_OPTS', 'nothing has run');
  expect(await later.run('rebuild', '../source.tar', { env: secret })).toSucceed('identical');
  expect(holders(project, 'made-up-1111', 'made-up-2222')).toEqual([]);
});

test('a bundle that lacks a value is one that earlier releases refuse', async ({ project }) => {
  project.configure({ builds: [{ name: 'app', env: ['CC', 'FLAVOUR'], release: 'true' }] });
  for (const [env, version] of [
    [{ CC: 'cc' }, 1],
    [{ FLAVOUR: 'mild' }, 3],
  ]) {
    expect(await project.run({ env })).toSucceed();
    expect(await project.run('bundle', '-o', '../source.tar', { env })).toSucceed();
    expect(indexOf(project).formatVersion).toBe(version);
  }
});

test('a secret is an input, through a digest that only its workspace or a shared salt can make', async ({
  project,
}) => {
  const text = config(
    '<pin secret="true">a;made-up-3333</pin>',
    '<env>WORD</env><file secret="true">key</file>',
    'echo "$pin" | cat - key | wc -c >$release/out; echo ${#WORD} >>$release/out',
  );
  const run = (where, WORD, BUILDCREATOR_SALT) =>
    where.run('--incremental', '--cache-dir', '../cache', { env: { WORD, BUILDCREATOR_SALT } });
  const inputsIn = (where) => where.json('builder/.buildcreator/releases/app.json').done.inputs;
  const [other, third] = ['other', 'third'].map((name) => project.sibling(name));
  for (const each of [project, other, third]) each.write({ 'build.config': text, key: 'one\n' });
  expect(await run(project, 'a')).toSucceed();
  expect(await run(project, 'a')).toSucceed('up to date');
  expect(await run(project, 'bb')).toSucceed('environment variable WORD changed');
  expect(project.read('builder/release/app/out')).toBe('19\n2\n');
  expect(await run(project, 'a')).toSucceed('restored');
  expect(project.read('builder/release/app/out')).toBe('19\n1\n');
  expect(await run(other, 'a')).toSucceed('to be redone');
  const salted = Object.keys(inputsIn(project)).filter((key) => inputsIn(project)[key] !== inputsIn(other)[key]);
  expect(salted).toEqual(['variable pin', 'environment variable WORD', 'file key', 'the build script of app']);
  expect(project.sh('stat -c %a builder/.buildcreator/private')).toBe('700\n');
  project.write({ key: 'three\n' });
  expect(await run(project, 'a')).toSucceed('file key changed');

  expect(await run(other, 'a', 'short')).toFailWith('BUILDCREATOR_SALT');
  expect(await run(other, 'a', 'made-up-salt-of-the-team')).toSucceed();
  expect(await run(third, 'a', 'made-up-salt-of-the-team')).toSucceed('restored');
});

test('a mark overrules the name, also from a build for a URL, and an error names the credential', async ({
  project,
}) => {
  project.write({ 'made-up-4444/a.c': 'char buffer[2048];\n' });
  const configure = (bits) =>
    project.write({
      'build.config': config(
        `${bits}<pin secret="true">made-up-5555</pin>`,
        '<source>lib</source><env secret="true">PLACE</env>',
        'echo $pin $PLACE $KEY_BITS',
        '<sources><source><name>lib</name><type>file</type><url>$PLACE</url></source></sources>',
      ),
    });
  const env = { PLACE: 'made-up-4444' };
  configure('<KEY_BITS>2048</KEY_BITS>');
  expect(await project.run({ env })).toSucceed();
  expect(await project.run('bundle', '-o', '../source.tar', { env })).toFailWith(
    'the variable KEY_BITS',
    'secret="false"',
  );
  configure('<KEY_BITS secret="false">2048</KEY_BITS>');
  expect(await project.run({ env })).toSucceed();
  expect(project.read('builder/logs/app.build.log')).toBe('*** *** 2048\n');
  expect(await project.run('bundle', '-o', '../source.tar', { env })).toSucceed();
  expect(holders(project, 'made-up-4444', 'made-up-5555')).toEqual(['../project/build.config']);
});

test.for([
  ['.npmrc', '//registry.example.org/:_authToken=made-up-6666\n', '//registry.example.org/:_authToken=${NPM_TOKEN}\n'],
  [
    'settings.xml',
    '<server><password>made-up-6666</password></server>',
    '<!-- <password>x</password> --><password>${env.PW}</password>',
  ],
  ['.netrc', 'machine example.org login me password made-up-6666\n', 'machine example.org login me\n'],
  [
    'id',
    '-----BEGIN PRIVATE KEY-----\nmadeup6666madeup6666\n-----END PRIVATE KEY-----\n',
    'the line -----BEGIN PRIVATE KEY-----\n',
  ],
])('bundle refuses an unmarked %s that holds a login', async ([name, login, harmless], { project }) => {
  const bundle = async (content, mark = '') => {
    project.write({
      [`ci/${name}`]: content,
      'build.config': config('', `<file>ci</file>${mark && `<file secret="${mark}">ci/${name}</file>`}`, 'true'),
    });
    expect(await project.run()).toSucceed();
    return project.run('bundle', '-o', '../source.tar');
  };
  expect(await bundle(login)).toFailWith(`ci/${name} holds a login`, 'secret="true"');
  expect(await bundle(harmless)).toSucceed();
  expect(await bundle(login, 'true')).toSucceed('left out');
  expect(project.read('../source.tar')).not.toMatch(/made-?up-?6666/);
});

test('what a variable makes of a file that is marked as secret is a credential', async ({ project }) => {
  const environment = '<pin>$(cat keys/pin)</pin><loud>$(tr a-z A-Z &lt;keys/pin)</loud><login>me:$pin</login>';
  project.write({
    'keys/pin': 'made-up-1212\n',
    'build.config': config(environment, '<file secret="true">keys</file>', 'echo $login $loud'),
  });
  expect(await project.run('--incremental')).toSucceed();
  expect(await project.run('--incremental')).toSucceed('up to date');
  expect(await project.run('bundle', '-o', '../source.tar')).toSucceed();
  expect(holders(project, 'made-up-1212', 'MADE-UP-1212')).toEqual(['../project/keys/pin']);
});

test('a login in a local source is refused until it is declared public', async ({ project }) => {
  project.write({ 'lib/.netrc': 'machine example.org password made-up-6666\n' });
  const source = '<sources><source><name>lib</name><type>file</type><url>lib</url></source></sources>';
  const bundle = async (file) => {
    project.write({ 'build.config': config('', `<source>lib</source>${file}`, 'true', source) });
    expect(await project.run()).toSucceed();
    return project.run('bundle', '-o', '../source.tar');
  };
  expect(await bundle('')).toFailWith('holds a login', 'move lib/.netrc');
  expect(await bundle('<file secret="true">lib/.netrc</file>')).toFailWith('is secret');
  expect(await bundle('<file secret="false">lib/.netrc</file>')).toSucceed();
});

describe.runIf(has('bwrap'))('in the sandbox', () => {
  const withPassword = (script) =>
    config('<STORE_PASSWORD>$(cd ci; sh read.sh store.pass)</STORE_PASSWORD>', '<file>ci</file>', script, '<sandbox/>');
  const files = { 'ci/store.pass': 'made-up-7777\n', 'ci/read.sh': 'cat "$1"\n' };

  test('the file of a credential is in no record, cache or bundle, and a rebuild asks for it', async ({ project }) => {
    project.write({ ...files, 'build.config': withPassword('cat ci/store.pass; wc -c <ci/store.pass >$release/out') });
    for (const flags of [['--no-sandbox'], []]) {
      expect(await project.run('--incremental', ...flags)).toSucceed();
      expect(project.read('builder/release/app/out')).toBe('13\n');
    }
    expect(manifestOf(project).dependencies.files).toEqual({
      'ci/read.sh': sha256(files['ci/read.sh']),
      'ci/store.pass': '***',
    });
    expect(await project.run('bundle', '-o', '../source.tar')).toSucceed('ci/store.pass is secret');
    expect(holders(project, 'made-up-7777')).toEqual(['../project/ci/store.pass']);
    expect(project.sh('stat -c %a builder/isolated')).toBe('700\n');
    const later = project.sibling('later');
    expect(await later.run('rebuild', '../source.tar')).toFailWith('the file ci/store.pass');
    later.write({ 'ci/store.pass': files['ci/store.pass'] });
    expect(await later.run('rebuild', '../source.tar')).toSucceed('identical');
  });

  test('a mount that holds it has no plain digest, and an archive may not pack it', async ({ project }) => {
    const keys = `${project.outside}/keys`;
    project.write({
      '../keys/store.pass': 'made-up-7777\n',
      'build.config': config(
        `<PASSWORD>$(cat ${keys}/store.pass)</PASSWORD>`,
        '',
        'true',
        `<sandbox><mount>${keys}</mount></sandbox>`,
      ),
    });
    expect(await project.run('--incremental')).toSucceed();
    expect(manifestOf(project).sandbox.mounts).toEqual({ [keys]: '***' });
    expect(project.exists('builder/.buildcreator/mounts')).toBe(false);
    expect(await project.run('--incremental')).toSucceed('up to date');
    project.write({ '../keys/other': '' });
    expect(await project.run('--incremental')).toSucceed(`mount ${keys} changed`);

    const archive = '<archive><from>ci</from><to>$release/ci.tar</to></archive></build>';
    project.write({ ...files, 'build.config': withPassword('true').replace('</build>', archive) });
    expect(await project.run()).toFailWith('ci/store.pass is secret, and this archive would hold it');
  });

  test('no copy of it stays after a failure, an interruption or a kill', async ({ project }) => {
    project.write({ ...files, 'build.config': withPassword('test -s ci/store.pass; exit 3') });
    expect(await project.run()).toFailWith('exit status 3');
    expect(holders(project, 'made-up-7777')).toEqual(['../project/ci/store.pass']);
    for (const signal of ['SIGTERM', 'SIGKILL']) {
      project.write({ 'build.config': withPassword(`touch ${signal}; sleep 60`) });
      const { child, done } = project.start();
      await until(() => project.exists(`builder/isolated/app/_project/${signal}`));
      expect(holders(project, 'made-up-7777')).toHaveLength(2);
      child.kill(signal);
      await done;
      await until(() => holders(project, 'made-up-7777').length === 1);
    }
  });

  test('what a value takes is not published, and bundle knows the credential of another build', async ({ project }) => {
    project.write({ 'notes.txt': 'made-up-8888\n' });
    project.configure({
      sandbox: {},
      environment: { X: '$GH_PAT', VERSION: '$VERSION', uploadToken: '$(echo made-up-$((8000 + 888)))' },
      builds: [
        { name: 'app', files: 'notes.txt', build: 'true' },
        { name: 'upload', build: 'test -n "$uploadToken"' },
      ],
    });
    const env = { GH_PAT: 'made-up-9999', VERSION: '2.1' };
    expect(await project.run({ env })).toSucceed();
    expect(manifestOf(project).variables).toEqual({ VERSION: '2.1', X: '***' });
    expect(manifestOf(project).dependencies.env).toMatchObject({ GH_PAT: '***', VERSION: '2.1' });
    expect(holders(project, 'made-up-9999')).toEqual([]);
    expect(await project.run('bundle', 'app', '-o', '../source.tar', { env })).toFailWith('notes.txt', 'uploadToken');
  });
});
