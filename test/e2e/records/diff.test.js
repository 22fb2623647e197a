import { describe, expect } from 'vitest';
import { serveGit } from '../../rig/git-server.js';
import { has, test } from '../../rig/project.js';
import { smallProject } from '../../rig/small-project.js';
import { serveSvn } from '../../rig/svn-server.js';
import { patchOf } from '../../rig/xml.js';

const NEW = 'builder/release/app';

test('diff lists patches, variables and files, inside an archive whose name has the version', async ({ project }) => {
  const release = 'mkdir $release/app-$version; cp $lib/*.txt $release/app-$version';
  smallProject(project, {
    build: { release, archive: { from: '$release/app-$version', to: '$release/app-$version.tgz' } },
  });
  project.write({
    'lib/b.txt': 'one\n',
    'lib/c.txt': 'one\n',
    'lib/gone.txt': '',
    'fixes/02.diff': patchOf('b.txt', 'one', 'two'),
  });
  expect(await project.run()).toSucceed();
  project.sh(`cp -R ${NEW} old; rm fixes/02.diff; mv lib/gone.txt lib/new.txt`);
  expect(await project.run('diff', 'old', NEW)).toSucceed('Nothing has changed.');
  project.write({ 'fixes/01.diff': patchOf('a.txt', 'one', 'three'), 'fixes/03.diff': patchOf('c.txt', 'one', 'two') });
  expect(await project.run('-D', 'version=2')).toSucceed();
  expect(await project.run('diff', 'old', NEW)).toSucceed(
    '# Changes from app 1 to app 2\n',
    '- changed: `fixes/01.diff` (lib)\n- dropped: `fixes/02.diff` (lib)\n- added: `fixes/03.diff` (lib)\n',
    '- `version`: `1` → `2`\n',
    '- changed: `app-1.tgz` → `app-2.tgz`\n  - removed: `app-1/gone.txt`\n  - changed: `app-1/a.txt` → `app-2/a.txt`\n',
    '  - added: `app-2/new.txt`\n',
  );
  const { files } = JSON.parse(await project.stdoutOf('diff', 'old/release.json', `${NEW}/release.json`, '--json'));
  expect(files).toContainEqual({ path: 'app-2.tgz', was: 'app-1.tgz', change: 'changed', aspects: ['content'] });
  expect(await project.run('diff', 'old', 'lib')).toFailWith('lib holds no release.json');
});

describe.skipIf(!has('svn', 'git'))('commit subjects', () => {
  test('are listed as text while the repository can be reached', async ({ project }) => {
    const [svn, git] = [await serveSvn(project), await serveGit(project)];
    for (const server of [svn, git]) server.commit({ a: '1' }, { message: 'Before' });
    project.configure({
      sources: [
        { name: 's', type: 'svn', url: svn.url },
        { name: 'g', type: 'git', url: git.url },
      ],
      builds: [{ name: 'app', sources: ['s', 'g'], release: 'true' }],
    });
    expect(await project.run()).toSucceed();
    project.sh(`cp -R ${NEW} old`);
    svn.commit({ a: '2' }, { message: '007 & more\n\nThe body' });
    const commit = git.commit({ a: '2' }, { message: '<img src=x> [a](b) *c* \x1b[31m' });
    expect(await project.run('update')).toSucceed();
    expect(await project.run()).toSucceed();
    const stdout = await project.stdoutOf('diff', 'old', NEW);
    expect(stdout).toContain('- **s**: `r1` → `r2`\n  - `r2` 007 \\& more\n');
    expect(stdout).toContain(`  - \`${commit.slice(0, 12)}\` \\<img src=x\\> \\[a\\](b) \\*c\\*`);
    expect(stdout).not.toMatch(/Before|\x1b/);
    expect(await project.run('diff', NEW, 'old')).toSucceed('dropped: `r2`');
    await git.close();
    expect(await project.run('diff', 'old', NEW)).toSucceed('`r2` 007', 'The commits are not listed');
  });
});

test('a folder that was altered after its release is compared as it is, with a warning', async ({ project }) => {
  smallProject(project);
  expect(await project.run()).toSucceed();
  project.sh(`cp -R ${NEW} altered; echo x >> altered/app.txt`);
  expect(await project.run('diff', NEW, 'altered')).toSucceed('- changed: `app.txt`', 'not as its manifest records it');
});

test('diff gives the settings of sources and patch sets, and the order of patches', async ({ project }) => {
  project.write({
    'lib/a': 'one\n',
    'lib/b': 'one\n',
    'note.txt': 'note',
    'fixes/a.diff': patchOf('a', 'one', 'two'),
    'fixes/b.diff': patchOf('b', 'one', 'two'),
  });
  const release = async (series, lib, note, fixes) => {
    project.write({ 'fixes/series': series });
    project.configure({
      sources: [
        { name: 'lib', url: 'lib', ...lib },
        { name: 'note', url: 'note.txt', ...note },
      ],
      patches: [{ name: 'fixes', url: 'fixes', source: 'lib', ...fixes }],
      builds: [{ name: 'app', sources: ['lib', 'note'] }],
    });
    expect(await project.run()).toSucceed();
  };
  await release('a.diff\nb.diff\n', { license: 'MIT' });
  project.sh(`cp -R ${NEW} old`);
  expect(project.read('old/release.json')).not.toMatch(/excludes|keepEmpty|sha512/);
  const sha512 = project.sh('sha512sum note.txt').slice(0, 128);
  await release(
    'b.diff\na.diff\n',
    { license: 'ISC', exclude: 'docs' },
    { sha512 },
    { exclude: '*.md', keepEmpty: true },
  );
  expect(JSON.parse(await project.stdoutOf('diff', 'old', NEW, '--json')).settings).toEqual([
    { name: 'patch set fixes: excludes', new: '*.md' },
    { name: 'patch set fixes: keepEmpty', new: 'true' },
    { name: 'patch set fixes: order of the patches', old: 'a.diff, b.diff', new: 'b.diff, a.diff' },
    { name: 'source lib: excludes', new: 'docs' },
    { name: 'source lib: license', old: 'MIT', new: 'ISC' },
    { name: 'source note: sha512', new: sha512 },
  ]);
});

test('a path follows any changed value, and only where the value stands for the variable', async ({ project }) => {
  project.configure({
    environment: { kind: 'debug', suffix: '', version: '1.0' },
    builds: [{ name: 'app', release: 'cd $release; touch app$kind.txt debugger-$version lib-$version$suffix.so' }],
  });
  expect(await project.run()).toSucceed();
  project.sh(`cp -R ${NEW} old`);
  expect(await project.run('-D', 'kind=prod', '-D', 'version=1.1', '-D', 'suffix=-rc')).toSucceed();
  expect(JSON.parse(await project.stdoutOf('diff', 'old', NEW, '--json')).files).toEqual([
    { change: 'renamed', was: 'appdebug.txt', path: 'appprod.txt' },
    { change: 'renamed', was: 'debugger-1.0', path: 'debugger-1.1' },
    { change: 'renamed', was: 'lib-1.0.so', path: 'lib-1.1-rc.so' },
  ]);
});
