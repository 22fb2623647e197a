import { describe, expect } from 'vitest';
import { serveHttp } from '../../rig/http-server.js';
import { has, test } from '../../rig/project.js';

const releases = (project, ...versions) =>
  project.sh(`for v in ${versions.join(' ')}; do mkdir lib-$v; echo $v > lib-$v/v; tar czf lib-$v.tar.gz lib-$v; done`);

test('update --to names each line that still holds the old version, and leaves cpe:2.3 alone', async ({ project }) => {
  releases(project, '2.3', '2.3a');
  project.configure({
    environment: { label: '2.3-corp1' },
    sources: [{ name: 'lib', url: 'lib-2.3.tar.gz', version: '2.3', cpe: 'cpe:2.3:a:example:lib:2.3' }],
    builds: [{ name: 'app', sources: 'lib', environment: { SONAME: 'lib.so.2.3' }, files: 'notes-2.3.txt' }],
  });
  const { warnings } = JSON.parse(await project.stdoutOf('update', 'lib', '--to', '2.3a', '--json'));
  expect(warnings.map(({ code, at }) => [code, at.line])).toEqual(
    ['corp1', 'SONAME', 'notes'].map((text) => ['old-version', project.lineOf(text)]),
  );
  expect(project.read('build.config')).toContain('cpe:2.3:a:example:lib:2.3a<');
});

test.for(['build.config', 'build.lock'])(
  'update --to finishes a move that %s has missed',
  async (file, { project }) => {
    releases(project, '1.0', '1.1');
    const paths = ['/lib-1.0.tar.gz', '/lib-1.1.tar.gz'];
    const server = await serveHttp(Object.fromEntries(paths.map((path) => [path, project.read(`.${path}`, null)])));
    project.configure({
      environment: { v: '1.0' },
      sources: ['lib', 'twin'].map((name) => ({ name, type: 'http', url: `${server.url}/lib-$v.tar.gz` })),
    });
    expect(await project.run('lock')).toSucceed();
    const old = project.read(file);
    expect(await project.run('update', 'lib', '--to', '1.1')).toSucceed();
    const moved = project.read(file);
    project.write({ [file]: old });
    expect(await project.run('update', 'lib', '--to', '1.1', '-n')).toSucceed();
    expect(project.read(file)).toBe(old);
    expect(await project.run('update', 'lib', '--to', '1.1')).toSucceed(file);
    expect(project.read(file)).toBe(moved);
    expect(await project.run('retrieve', '--locked')).toSucceed();
  },
);

describe.skipIf(!has('git'))('tags', () => {
  const tagged = (project, ...tags) =>
    project.sh(`git init -q -b main up; cd up
      for tag in ${tags.join(' ')}; do git commit -q --allow-empty -m $tag; git tag $tag; done`);
  const newer = async (project, revision) => {
    project.configure({ sources: [{ name: 'lib', type: 'git', url: 'up', revision }] });
    return JSON.parse(await project.stdoutOf('outdated', '--json')).sources[0].versions;
  };

  test('a stray date is no later version, of a tag or of a commit', async ({ project }) => {
    tagged(project, 'v1.2', 'v20190101', 'v1.3');
    expect(await newer(project, 'v1.2')).toEqual(['v1.3']);
    expect(await newer(project, project.sh('git -C up rev-parse v20190101').trim())).toEqual(['v1.3']);
  });

  test('a patch level moves in the tag and in <version>, each in its own spelling', async ({ project }) => {
    tagged(project, 'V_9_3_P1', 'V_9_3_P2', 'V_9_4_P1');
    expect(await newer(project, 'V_9_3_P1')).toEqual(['V_9_3_P2', 'V_9_4_P1']);
    project.configure({ sources: [{ name: 'lib', type: 'git', url: 'up', revision: 'V_9_3_P1', version: '9.3p1' }] });
    for (const [to, expected] of [
      ['9.3p2', /V_9_3_P2<[^]*>9\.3p2</],
      ['latest', /V_9_4_P1<[^]*>9\.4p1</],
    ]) {
      expect(await project.run('update', 'lib', '--to', to)).toSucceed();
      expect(project.read('build.config')).toMatch(expected);
    }
  });
});
