import { describe, expect } from 'vitest';
import { ELEMENTS } from '../../../src/config/elements.ts';
import { SOURCE_TYPES } from '../../../src/config/model.ts';
import { serveGit } from '../../rig/git-server.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, sha256, test, TOP } from '../../rig/project.js';
import { ran, smallProject } from '../../rig/small-project.js';
import { serveSvn } from '../../rig/svn-server.js';
import { patchOf } from '../../rig/xml.js';

test('status follows each stage, sees what is stale, and changes nothing', async ({ project }) => {
  smallProject(project);
  const rows = async () => {
    const before = project.tree('.');
    const { sources, builds } = JSON.parse(await project.stdoutOf('status', '--json'));
    expect(project.tree('.')).toEqual(before);
    return [...sources, ...builds].map(({ stage, stale }) => [stage, ...stale].join(': '));
  };
  expect(await rows()).toEqual(['none', 'none']);
  for (const [target, ...expected] of [
    ['retrieve', 'retrieved', 'none'],
    ['prepare', 'prepared', 'none'],
    ['build', 'patched', 'built'],
    ['release', 'patched', 'released'],
  ]) {
    expect(await project.run(target)).toSucceed();
    expect(await rows()).toEqual(expected);
  }
  project.write({ 'fixes/01.diff': patchOf('a.txt', 'one', 'three') });
  expect(await rows()).toEqual(['patched: the patch set fixes has changed', 'released: patch fixes/01.diff changed']);
  expect(await project.run('status')).toSucceed(/build +app +released +yes: patch fixes\/01.diff changed/);
});

describe('shell', () => {
  const inShell = (project, commands, ...args) => {
    const { child, done } = project.start('shell', 'app', ...args, { env: { SHELL: '/bin/sh' }, stdio: 'pipe' });
    child.stdin.end(commands);
    return done;
  };

  test("opens the user's shell on patched trees, with the variables, and runs no script", async ({ project }) => {
    smallProject(project, { environment: { version: '1', 'my-flags': '-O2' } });
    const run = await inShell(
      project,
      'echo "$build $version $my_flags $(cat "$lib/a.txt")"; test -d "$release" && exit 7',
    );
    expect([run.status, run.stdout, ran(project)]).toEqual([7, 'app 1 -O2 two\n', []]);
    expect(JSON.parse((await inShell(project, 'echo hello', '--json')).stdout)).toEqual({
      build: 'app',
      exitStatus: 0,
    });
  });

  test('opens after a patch has failed, and is offered after a script has', async ({ project }) => {
    smallProject(project, { build: { build: 'false' } });
    expect(await project.run()).toFailWith('`buildcreator shell app`');
    project.write({ 'lib/a.txt': 'other\n' });
    expect(await project.run('clean')).toSucceed();
    expect(await inShell(project, 'cat "$lib/a.txt"')).toSucceed('does not apply', /^other$/m);
  });
});

describe('check', () => {
  test('finds errors and likely mistakes with their lines, and touches no server', async ({ project }) => {
    const { url, requests } = await serveHttp({});
    smallProject(project, {
      sources: [
        { name: 'lib', url: 'lib' },
        { name: 'spare', type: 'http', url: `${url}/spare.tgz` },
      ],
      build: {
        build: 'libs=1; echo $libs $HOME ${version} $build-$version\n# $verison in a comment\necho $verison',
        release: 'true',
      },
    });
    const found = async () => {
      const { status, stdout } = await project.run('check', '--json');
      const answer = JSON.parse(stdout);
      expect(status).toBe(answer.errors.length > 0 ? 1 : 0);
      return answer;
    };
    const lines = (problems) => problems.map(({ code, at }) => `${code} ${at.line}`);
    expect(lines((await found()).warnings)).toEqual([
      `unused-source ${project.lineOf('>spare<') - 1}`,
      `unpinned ${project.lineOf('spare.tgz')}`,
      `typo ${project.lineOf('echo $verison')}`,
    ]);
    expect(await project.run('check')).toSucceed('did you mean $version?', '0 errors, 3 warnings');
    expect(await project.run('check', '--strict')).toFailWith('$verison');
    smallProject(project, {
      sources: [{ name: 'lib', url: 'nowhere' }],
      build: { build: 'echo one\nif true; then\necho two; done\necho three', release: 'cat <<END\ntext' },
    });
    expect(lines((await found()).errors)).toEqual([
      `not-found ${project.lineOf('nowhere')}`,
      `bad-script ${project.lineOf('echo two')}`,
      `bad-script ${project.lineOf('<<END')}`,
    ]);
    project.write({ 'build.config': '<builder>' });
    expect(await found()).toMatchObject({ ok: false, errors: [{ code: 'bad-xml' }] });
    expect([requests, project.exists('builder')]).toEqual([[], false]);
  });
});

describe.skipIf(!has('svn', 'git', 'xmllint'))('init and the schema', () => {
  const validate = (project, ...files) =>
    project.spawn('xmllint', ['--noout', '--nonet', '--schema', `${TOP}/docs/buildcreator.xsd`, ...files]).done;

  test('with no URL it writes files that pass every check and run, and it overwrites nothing', async ({ project }) => {
    expect(await project.run('init')).toSucceed();
    expect(await project.run('check', '--strict')).toSucceed();
    expect(await project.run()).toSucceed('hello-1.0.tar.gz');
    project.write({ 'builds/hello.config': 'mine' });
    expect(await project.run('init')).toFailWith('build.config exists already');
    project.sh('rm build.config');
    expect(await project.run('init')).toFailWith('builds/hello.config exists already');
    expect([project.read('builds/hello.config'), project.exists('build.config')]).toEqual(['mine', false]);
  });

  test('from URLs it works out the type, name, digest and strip', async ({ project }) => {
    const [svn, git] = [await serveSvn(project), await serveGit(project)];
    svn.commit({ 'core/trunk/a': 'svn' });
    git.commit({ a: 'git' });
    project.write({ 'vendor/tool-1.2.3/a': 'tar' });
    project.sh('tar czf vendor/x -C vendor tool-1.2.3; tar cf vendor/flat.tar -C vendor/tool-1.2.3 a');
    const archive = project.read('vendor/x', null);
    const { url } = await serveHttp({ '/tool-1.2.3.tar.gz': archive });
    const urls = [
      `${url.replace('//', '//me:hunter2@')}/tool-1.2.3.tar.gz?a=1&b=$2`,
      git.url,
      `${svn.fileUrl}/core/trunk`,
      'vendor/flat.tar',
      'vendor/tool-1.2.3',
    ];
    expect(JSON.parse(await project.stdoutOf('init', '--json', ...urls)).sources).toEqual([
      {
        name: 'tool',
        type: 'http',
        url: `${url}/tool-1.2.3.tar.gz?a=1&b=$2`,
        version: '1.2.3',
        sha256: sha256(archive),
        strip: 1,
      },
      { name: 'repo', type: 'git', url: git.url },
      { name: 'core', type: 'svn', url: urls[2] },
      { name: 'flat', type: 'file', url: urls[3], sha256: sha256(project.read(urls[3], null)) },
      { name: 'tool2', type: 'file', url: urls[4] },
    ]);
    expect(await project.run()).toSucceed('tool-1.2.3.tar.gz');
    expect(project.tree('builder/release/tool/tool-1.2.3')).toMatchObject({
      'tool/a': 'tar',
      'repo/a': 'git',
      'core/a': 'svn',
      'flat/a': 'tar',
    });
    expect(await validate(project, 'build.config', 'builds/tool.config')).toSucceed();
  });

  test('the schema has the elements and types that the reader has', async ({ project }) => {
    const schema = project.read(`${TOP}/docs/buildcreator.xsd`);
    const inside = (text, pattern) => [...text.matchAll(pattern)].map(([, name]) => name).sort();
    const types = [...schema.matchAll(/<xs:complexType name="(\w+)"[^>]*>([^]*?)<\/xs:complexType>/g)].filter(
      ([, name]) => name !== 'values' && name !== 'declared',
    );
    expect(Object.fromEntries(types.map(([, name, body]) => [name, inside(body, /element name="(\w+)"/g)]))).toEqual(
      Object.fromEntries(Object.entries(ELEMENTS).map(([name, children]) => [name, children.toSorted()])),
    );
    expect(inside(/simpleType name="type">[^]*?simpleType>/.exec(schema)[0], /value="(\w+)"/g)).toEqual(
      SOURCE_TYPES.toSorted(),
    );
    expect(
      await validate(
        project,
        ...[
          'build.config',
          'builds/broker.config',
          'examples/bzip2-lua/build.config',
          'examples/stack/build.config',
        ].map((file) => `${TOP}/${file}`),
      ),
    ).toSucceed();
    project.configure({ sources: [{ name: 'lib', uri: 'lib' }] });
    expect((await validate(project, 'build.config')).stderr).toContain("'uri': This element is not expected");
  });
});

test('status says which step failed, and the failure suggests the <strip> that was forgotten', async ({ project }) => {
  smallProject(project, { sources: [{ name: 'lib', url: 'lib.tar' }] });
  project.sh('tar cf lib.tar lib');
  expect(await project.run()).toFailWith('drop the folder lib with <strip>1</strip>');
  expect(await project.run('status')).toSucceed('prepared (patch failed)');
});

test.skipIf(!has('git'))('init takes a git working copy for a repository', async ({ project }) => {
  project.sh('git init -q ../work; cd ../work; touch a; git add a; git commit -qm First');
  expect(await project.run('init', '../work')).toSucceed(/work +git/);
});
