import { expect } from 'vitest';
import { filesHolding } from '../../rig/downloads.js';
import { serveHttp } from '../../rig/http-server.js';
import { test } from '../../rig/project.js';

const base64 = (text) => Buffer.from(text).toString('base64');

test('declared, computed and derived credentials are in no output, log, report, record or bundle', async ({
  project,
}) => {
  const env = {
    API_TOKEN: 'made-up-1111',
    DEPLOY_PW: "made'up-2222",
    UPLOAD_SECRET: 'made-up-3333',
    OTHER_TOKEN: 'made-up-5555',
  };
  project.write({ [`${project.home}/word`]: 'made-up-4444\n' });
  const environment = {
    token: '$(cat ~/word)',
    password: '$DEPLOY_PW',
    header: 'Bearer ${token:?}',
    basic: '$(printf %s "$UPLOAD_SECRET" | base64)',
    mirror: '$(echo https://me:made-up-$((6000 + 666))@127.0.0.1/)',
    home: '$HOME/plain',
  };
  const script =
    'set -x\necho "$API_TOKEN" "$token" "$password" "$header" "$basic" $mirror $OTHER_TOKEN $home\nenv >/dev/null';
  const outputs = [];
  for (const release of [`${script}\nfalse`, script]) {
    project.configure({ environment, builds: [{ name: 'app', env: 'API_TOKEN', release }] });
    const run = await project.run('-d', { env });
    expect(run.status).toBe(release === script ? 0 : 1);
    expect(await project.run('report', { env })).toSucceed();
    outputs.push(run.all, project.sh('find builder -type f -exec cat {} +'));
  }
  expect(await project.run('bundle', '-o', '../source.tar', { env })).toSucceed();
  const everything = [...outputs, project.read('../source.tar', 'latin1')].join('');
  for (const secret of ['up-1111', 'up-2222', 'up-3333', 'up-4444', 'up-5555', 'up-6666', base64(env.UPLOAD_SECRET)])
    expect(everything).not.toContain(secret);
  expect(project.read('builder/logs/app.release.log')).toContain(`${project.home}/plain`);
});

test('a mention of a credential is not one', async ({ project }) => {
  project.write({ 'notes.txt': 'export $DEPLOY_PW first\n' });
  project.configure({
    environment: { password: '$DEPLOY_PW' },
    builds: [{ name: 'app', files: 'notes.txt', release: 'cat notes.txt' }],
  });
  const env = { DEPLOY_PW: 'made-up-value' };
  expect(await project.run('-v', { env })).toSucceed('export $DEPLOY_PW first');
  expect(await project.run('bundle', '-o', '../source.tar', { env })).toSucceed();
});

test('the line that an error quotes has no password, even if that makes the URL invalid', async ({ project }) => {
  project.configure({ sources: [{ name: 'lib', type: 'http', url: 'https://ci:made/up-value@127.0.0.1/lib.tar.gz' }] });
  const run = await project.run('check');
  expect(run).toFailWith('not a valid URL', '127.0.0.1/lib.tar.gz');
  expect(run.all).not.toMatch(/made|up-value/);
});

test('a credential that its command makes anew at each use is hidden too', async ({ project }) => {
  project.configure({
    environment: { token: '$(echo x >> uses; echo made-up-$((1000 + $(wc -l < uses))))' },
    builds: [{ name: 'app', release: 'set -x\necho "first $token"\necho "second $token" | tee used\nfalse' }],
  });
  const run = await project.run('-v');
  expect(run).toFailWith('second ***');
  expect(project.read('used')).toBe('second made-up-1003\n');
  expect(run.all + project.sh('find builder -type f -exec cat {} +')).not.toMatch(/made-up-\d/);
});

test('a variable inside a header that logs in is a credential, whatever its name', async ({ project }) => {
  const { url, requests } = await serveHttp({ '*': 'one' });
  const header = ['Cookie: lang=en; session=$sid', 'Authorization: Token id=ci,sig=$SIG', 'X-Client: app/$version'];
  project.configure({
    environment: { version: '1.10.0' },
    sources: [{ name: 'lib', type: 'http', url: `${url}/a.txt`, header }],
    builds: [{ name: 'app', sources: 'lib', release: 'echo $sid $SIG' }],
  });
  const args = ['-D', 'sid=made-up-1111', { env: { SIG: 'made-up-2222' } }];
  expect(await project.run(...args)).toSucceed();
  expect(requests[0].headers.cookie).toBe('lang=en; session=made-up-1111');
  expect(await project.run('bundle', '-o', 'source.tar', ...args)).toSucceed();
  expect(filesHolding(project, 'made-up-')).toEqual([]);
  expect(project.json('builder/release/app/release.json').variables).toEqual({ sid: '***', version: '1.10.0' });
});

test('what is derived in two steps, or from the environment without a $, is a credential too', async ({ project }) => {
  const environment = {
    basic: '$(printf %s "$API_TOKEN" | base64)',
    twice: '$(echo "$basic" | tr A-Z a-z)',
    bare: '$(printenv API_TOKEN | tr a-z A-Z)',
    beside: '$(echo plain-word)/$basic',
    named: 'API_TOKEN',
  };
  project.configure({ environment, builds: [{ name: 'app', release: 'echo $twice $bare $beside $named' }] });
  expect(await project.run({ env: { API_TOKEN: 'made-up-1111' } })).toSucceed();
  expect(project.read('builder/logs/app.release.log')).toBe('*** *** plain-word/*** API_TOKEN\n');
  expect(project.json('builder/release/app/release.json').variables).toMatchObject({ bare: '***', named: 'API_TOKEN' });
});
