import { expect } from 'vitest';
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
