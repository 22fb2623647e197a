import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect } from 'vitest';
import { filesHolding, prepareLib } from '../../rig/downloads.js';
import { serveGit } from '../../rig/git-server.js';
import { has, sha256, test } from '../../rig/project.js';

const TRACK = { script: 'git lfs install --local; git lfs track "*.bin"' };
const LOGIN = { user: 'builder', password: 'open-sesame' };

async function served(project, files = { 'data.bin': 'real' }) {
  const git = await serveGit(project, { login: LOGIN });
  git.commit(files, TRACK);
  return { git, source: { type: 'git', url: git.url.replace('://', '://builder:open-sesame@') } };
}

/** The environment of a machine that has every program but git-lfs. */
function withoutLfs(project) {
  const bin = `${project.outside}/bin`;
  project.sh('mkdir "$bin"; cp -s /usr/bin/* "$bin" 2>&1 || true; rm "$bin/git-lfs"', { bin });
  return { env: { PATH: bin } };
}

describe.skipIf(!has('git', 'git-lfs'))('Git LFS', () => {
  test("content comes with the URL's login, whatever the user or the repository would skip", async ({ project }) => {
    const fixture = `version https://git-lfs.github.com/spec/v1\noid sha256:${sha256('none')}\nsize 4\n`;
    const files = {
      'a b.bin': 'real',
      'empty.bin': '',
      'fixture.txt': fixture,
      '.lfsconfig': '[lfs]\nfetchexclude = *\n',
    };
    const { git, source } = await served(project, { ...files, 'docs/big.bin': 'unwanted' });
    project.sh('git config --global lfs.storage "$HOME/lfs"; git config --global credential.helper store');
    const env = { GIT_LFS_SKIP_SMUDGE: '1' };
    expect(await prepareLib(project, { ...source, exclude: 'docs' }, { env })).toSucceed();
    expect(project.tree('builder/build/lib')).toEqual({ ...files, '.gitattributes': expect.any(String) });
    expect([...new Set(git.lfs.sent)]).toEqual([sha256('real')]);
    expect(project.sh('cd builder/build/lib; git diff-index HEAD; touch *.bin; git status --porcelain')).toBe('');
    expect(filesHolding(project, 'sesame')).toEqual([]);
  });

  test('content of a submodule travels in a bundle, to a machine without git-lfs', async ({ project }) => {
    const [git, inner] = [await serveGit(project), await serveGit(project)];
    inner.commit({ 'data.bin': 'real' }, TRACK);
    git.commit({}, { script: `git -c protocol.file.allow=always submodule -q add ${inner.dir} sub` });
    const release = 'cp $lib/sub/data.bin $release; git -C $lib/sub status --porcelain > $release/changes';
    const sources = [{ name: 'lib', type: 'git', url: git.dir }];
    project.configure({ sources, builds: [{ name: 'app', sources: ['lib'], release }] });
    expect(await project.run('--offline')).toSucceed();
    expect(await project.run('bundle', '-o', 'bundle.tar')).toSucceed();
    project.sh('rm -rf "$a" "$b"', { a: git.dir, b: inner.dir });
    const other = project.sibling('other');
    expect(await other.run('rebuild', project.path('bundle.tar'), withoutLfs(project))).toSucceed('identical');
    expect(other.tree('builder/release/app')).toMatchObject({ 'data.bin': 'real', changes: '' });
  });

  test('a pointer is never left: not without git-lfs, nor offline, nor when the server lacks it', async ({
    project,
  }) => {
    const { git, source } = await served(project);
    expect(await prepareLib(project, source, withoutLfs(project))).toFailWith('git-lfs is not installed', 'data.bin');
    git.commit({ '.lfsconfig': `[lfs]\nurl = ${git.url}/info/lfs\n` });
    expect(await prepareLib(project, { type: 'git', url: git.dir }, '--offline')).toFailWith('LFS files', '--offline');
    git.sh('rm -r .git/lfs/objects');
    expect(await prepareLib(project, source)).toFailWith('git lfs failed', 'does not exist');
    expect(project.exists('builder/src/lib')).toBe(false);
  });

  test('a busy server is asked again, for the clone and for the content', async ({ project }) => {
    const { git, source } = await served(project);
    const [answer, busy] = [git.routes['*'], { '/info/refs': 1, '/objects/batch': 2 }];
    git.routes['*'] = (request, response) => {
      const part = Object.keys(busy).find((each) => request.url.includes(each) && busy[each]-- > 0);
      return part ? response.writeHead(503).end() : answer(request, response);
    };
    expect(await prepareLib(project, source)).toSucceed('trying again');
    expect(project.read('builder/build/lib/data.bin')).toBe('real');
  });

  test('--timeout ends a stall, and not a slow transfer', async ({ project }) => {
    const { git, source } = await served(project, { 'data.bin': 'x'.repeat(30) });
    git.lfs.send = (response, bytes) => response.writeHead(200, { 'content-length': bytes.length }).write('x');
    expect(await prepareLib(project, source, '--timeout', '1')).toFailWith('git lfs failed', 'sent nothing for');
    git.lfs.send = async (response, bytes) => {
      for (const byte of bytes) await sleep(100, response.write(Buffer.of(byte)));
      response.end();
    };
    expect(await prepareLib(project, source, '--timeout', '1.5')).toSucceed();
    expect(project.read('builder/build/lib/data.bin')).toBe('x'.repeat(30));
  });
});
