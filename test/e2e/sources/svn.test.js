import { createHash } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { describe, expect, onTestFinished } from 'vitest';
import { filesHolding, prepareLib } from '../../rig/downloads.js';
import { has, test } from '../../rig/project.js';
import { serveSvn } from '../../rig/svn-server.js';

const externals = (folder, ...lines) => ({ script: `svn propset -q svn:externals -- '${lines.join('\n')}' ${folder}` });

describe.skipIf(!has('svn'))('svn', () => {
  test('the tree equals that of svn export, and svn info works in it', async ({ project: first }) => {
    const project = first.sibling('job@2');
    const svn = await serveSvn(project);
    const script = `cd 'é @ b'; ln -s run.sh go; tar czf data.tgz run.sh; svn add -q go data.tgz; svn mkdir -q empty
      svn propset -q svn:executable on run.sh; svn propset -q svn:keywords Rev run.sh; cd ..`;
    svn.commit({ 'é @ b/run.sh': '$Rev$\n', 'é @ b/icon@2x.txt': 'icon' }, { script });
    svn.commit({ 'elsewhere.txt': '' });
    const url = `${svn.url}/é @ b`;
    project.configure({
      sources: [
        { name: 'lib', type: 'svn', url },
        { name: 'icon', type: 'svn', url: `${url}/icon@2x.txt` },
      ],
    });
    expect(await project.run('prepare')).toSucceed();
    project.sh('svn export -q "$url@" expected', { url });
    expect(project.tree('builder/build/lib')).toEqual(project.tree('expected'));
    expect(project.sh('cd builder/build/lib; svn status; svn info --show-item revision').trim()).toBe('2');
    expect(project.tree('builder/build/icon')).toEqual({ 'icon@2x.txt': 'icon' });
  });

  test('a path that was later moved, deleted or replaced gives the tree of its revision', async ({ project }) => {
    const svn = await serveSvn(project);
    svn.commit({ 'moved/a.txt': 'moved', 'deleted/a.txt': 'deleted', 'replaced/a.txt': 'replaced' });
    svn.commit({ deleted: null, replaced: null }, { script: 'svn mv -q moved renamed' });
    svn.commit({ 'replaced/a.txt': 'new', 'renamed/a.txt': 'new' });
    const at = (name, path, revision) => ({ name, type: 'svn', url: `${svn.url}/${path}`, revision });
    const sources = ['moved', 'deleted', 'replaced', 'renamed'].map((name) => at(name, name, 1));
    project.configure({ sources: [...sources, at('pegged', 'deleted@1')] });
    expect(await project.run('prepare')).toSucceed();
    expect(project.sh('cd builder/build; for name in *; do echo "$name $(cat $name/a.txt)"; done')).toBe(
      'deleted deleted\nmoved moved\npegged deleted\nrenamed moved\nreplaced replaced\n',
    );
    expect((await project.stdoutOf('retrieve')).match(/up to date/g)).toHaveLength(5);
  });

  test('a revision that does not exist, or starts with -, is an error', async ({ project }) => {
    const { url } = await serveSvn(project);
    expect(await prepareLib(project, { type: 'svn', url, revision: 9 })).toFailWith('No such revision 9');
    expect(await prepareLib(project, { type: 'svn', url, revision: '--help' })).toFailWith('not an svn revision');
    expect(await prepareLib(project, { type: 'svn', url: '--help' })).toFailWith('starts with -');
  });

  test('externals in every spelling are as svn gave them at the pinned revision', async ({ project }) => {
    const svn = await serveSvn(project);
    svn.commit({ 'app/src/a.txt': '', 'my lib/v.txt': '1', 'tag/v.txt': 'first tag', 'deep/v.txt': '1' });
    svn.commit({ 'my lib/v.txt': '2', tag: null }, externals('"my lib"', '../deep nested'));
    svn.commit({}, { script: 'svn cp -q deep tag' });
    const lines = [
      '# shared code',
      '^/my%20lib root',
      '"../../my lib" "by parent/lib"',
      `${svn.url.slice(4)}/deep scheme`,
      '/repo/deep server',
      `old -r1 ${svn.url}/my%20lib`,
      '^/tag@1 pegged',
      '-r 1 ^/tag history',
      '^/deep/v.txt file.txt',
    ];
    const revision = svn.commit({}, externals('app/src', ...lines));
    project.sh(`svn export -q ${svn.url}/app expected`);
    svn.commit({ 'my lib/v.txt': 'later', 'deep/v.txt': 'later', tag: null });
    expect(await prepareLib(project, { type: 'svn', url: `${svn.url}/app`, revision })).toSucceed();
    expect(project.tree('builder/build/lib')).toEqual(project.tree('expected'));
    expect(project.read('builder/build/lib/src/root/nested/v.txt')).toBe('1');
  });

  test('an external of another repository floats, and the lock pins it', async ({ project }) => {
    const [svn, other] = [await serveSvn(project), await serveSvn(project)];
    other.commit({ 'v.txt': 'locked' });
    svn.commit({ 'a.txt': '' }, externals('.', `${other.url} far`));
    project.configure({ sources: [{ name: 'lib', type: 'svn', url: svn.url, revision: 1 }] });
    expect(await project.run('lock')).toSucceed();
    other.commit({ 'v.txt': 'later' });
    expect(await project.run('distclean')).toSucceed();
    expect(await project.run('prepare')).toSucceed();
    expect(project.read('builder/build/lib/far/v.txt')).toBe('locked');
    expect(await project.run('update')).toSucceed('r1 → r1, far r2');
    const local = { type: 'svn', url: svn.fileUrl };
    expect(await prepareLib(project, local, '--offline')).toFailWith(other.url, '--offline');
  });

  test.for([
    ['is missing', '^/absent far', 'absent'],
    ['leads back to its holder', '^/app again', 'lead back to it'],
    ['would be written through a link', '^/lib out/lib', 'outside the tree'],
    ['would land on files of the tree', '^/lib src', 'src'],
  ])('an external that %s is an error', async ([, line, message], { project }) => {
    const svn = await serveSvn(project);
    const outside = project.sibling('outside');
    const script = `ln -s ${outside.dir} app/out; svn add -q app/out; ${externals('app', line).script}`;
    svn.commit({ 'app/src/a.txt': 'own', 'lib/a.txt': 'external' }, { script });
    expect(await prepareLib(project, { type: 'svn', url: `${svn.url}/app` })).toFailWith(message);
    expect(outside.list('.')).toEqual([]);
  });

  test("the tree owes nothing to the user's time zone, language or settings", async ({ project }) => {
    const svn = await serveSvn(project);
    svn.commit({ 'a.txt': '$Date$' }, { script: 'svn propset -q svn:keywords Date a.txt' });
    svn.sh('printf 2020-01-01T23:30:00.000000Z > ../date; svnadmin setrevprop ../repo -r 1 svn:date ../date');
    project.write({ [`${project.home}/.subversion/config`]: '[miscellany]\nuse-commit-times = yes\n' });
    const env = { TZ: 'JST-9', LC_ALL: 'de_DE.UTF-8', LANGUAGE: 'de' };
    expect(await prepareLib(project, { type: 'svn', url: svn.url }, { env })).toSucceed();
    expect(project.read('builder/build/lib/a.txt')).toBe('$Date: 2020-01-01 23:30:00 +0000 (Wed, 01 Jan 2020) $');
    expect(project.sh('cd builder/build/lib; svn status; find a.txt -mtime +1')).toBe('');
  });

  test('<exclude> leaves a clean working copy, fetches no external there, and keeps the pin', async ({ project }) => {
    const [svn, other] = [await serveSvn(project), await serveSvn(project)];
    other.commit({ 'v.txt': 'locked', 'big.pdf': '' });
    const files = { 'a.txt': '', 'docs/b.txt': '', 'src/c@2.pdf': '' };
    svn.commit(files, externals('.', `${other.url} far`));
    const source = { type: 'svn', url: svn.url };
    expect(await prepareLib(project, source)).toSucceed();
    expect(await project.run('lock')).toSucceed();
    other.commit({ 'v.txt': 'later' });
    const run = await prepareLib(project, { ...source, exclude: ['docs', '**/*.pdf', 'typo'] }, '--locked');
    expect(run).toSucceed();
    expect(run.all.match(/\S+(?= matches nothing)/g)).toEqual(['typo']);
    expect(project.tree('builder/build/lib')).toEqual({ 'a.txt': '', 'far/': '', 'far/v.txt': 'locked', 'src/': '' });
    expect(project.sh('cd builder/build/lib; svn status -q --ignore-externals . far')).toBe('');

    expect(await prepareLib(project, { ...source, exclude: 'far' }, '--locked')).toSucceed();
    expect(await project.run('lock')).toSucceed('unchanged');
    expect(await project.run('update')).toSucceed();
    expect(await prepareLib(project, source, '--locked')).toFailWith('holds no revision for the external far');
    await other.close();
    project.sh('rm -rf builder');
    expect(await prepareLib(project, { ...source, exclude: 'far/**' }, '--locked')).toSucceed();
  });

  test('a password comes from the URL or the store of svn, and nothing waits for one', async ({ project }) => {
    const svn = await serveSvn(project, { login: { user: 'builder', password: 'open-sesame' } });
    svn.commit({ 'a.txt': 'one' });
    expect(await prepareLib(project, { type: 'svn', url: svn.url })).toFailWith('store the credentials');
    const run = await prepareLib(
      project,
      { type: 'svn', url: svn.url.replace('://', '://builder:open-sesame@') },
      '-d',
    );
    expect(run).toSucceed();
    expect(run.all).not.toContain('open-sesame');
    expect(filesHolding(project, 'open-sesame')).toEqual([]);

    const realm = `<${svn.url.replace('/repo', '')}> test`;
    const stored = { passtype: 'simple', password: 'open-sesame', 'svn:realmstring': realm, username: 'builder' };
    const entries = Object.entries(stored).map(([key, text]) => `K ${key.length}\n${key}\nV ${text.length}\n${text}\n`);
    const name = createHash('md5').update(realm).digest('hex');
    project.write({ [`${project.home}/.subversion/auth/svn.simple/${name}`]: `${entries.join('')}END\n` });
    expect(await prepareLib(project, { type: 'svn', url: svn.url, revision: 1 })).toSucceed();
  });

  test('a silent server is given up after --timeout', async ({ project }) => {
    const server = net.createServer((socket) => socket.on('error', () => {}).resume()).listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    const url = `svn://127.0.0.1:${server.address().port}/repo`;
    expect(await prepareLib(project, { type: 'svn', url }, '--timeout', '1')).toFailWith('sent nothing for');
  });
});
