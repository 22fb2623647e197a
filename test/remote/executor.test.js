import grpc from '@grpc/grpc-js';
import { describe, expect } from 'vitest';
import { decode, encode } from '../../src/runner/remote/messages.ts';
import { serveHttp } from '../rig/http-server.js';
import { has, sha256, test, TOP, until } from '../rig/project.js';
import { bzip2AndLua, expectWorkingTools } from '../rig/real-sources.js';
import { ownServer, proxyTo, SERVER } from '../rig/reapi.js';
import { smallProject, waitFor } from '../rig/small-project.js';

const APP = 'builder/release/app/app.txt';
const remotely = (project, url = SERVER, ...flags) => project.run('--remote-executor', url, ...flags);

/** The worker shares this machine's disk, so its scripts can leave word here, and no two tests share an action. */
const signal = (project, name) => `'${project.outside}/${name}'`;
const held = (project) => ({
  build: `echo run >> ${signal(project, 'started')}\n${waitFor(signal(project, 'go'))}\ntouch ${signal(project, 'ended')}; cp $lib/a.txt $lib/out`,
});

/** All but the provenance, which names the executor, and the list that holds its digest. */
const releaseOf = (project) => project.tree('builder/release', ['provenance.intoto.json', 'SHA256SUMS']);

test('the demo gives the local release, and a second checkout runs no script', async ({ project }) => {
  const [local, second] = [project.sibling('local'), project.sibling('second')];
  for (const each of [project, local, second])
    each.sh('cd "$TOP" && cp -R build.config builds patches examples "$OLDPWD"', { TOP });
  const proxy = await proxyTo(SERVER);
  expect(await remotely(project, proxy.url)).toSucceed(/^remote +durable-broker/m);
  expect(await local.run()).toSucceed();
  expect(releaseOf(project)).toEqual(releaseOf(local));
  expect(project.json('builder/release/durable-broker/provenance.intoto.json').predicate.runDetails.builder.id).toBe(
    proxy.url,
  );
  expect(await project.run('verify', 'builder/release/durable-broker')).toSucceed();
  expect(await remotely(second, proxy.url)).toSucceed('restored from the remote cache');
  expect([proxy.methods().filter((method) => method === 'Execute').length, releaseOf(second)]).toEqual([
    1,
    releaseOf(local),
  ]);
});

describe.skipIf(!has('real-sources', 'cc', 'make'))('real sources', () => {
  test('the bzip2 and Lua example compiles on the worker', async ({ project }) => {
    bzip2AndLua(project, (text) => text.replace('<sandbox/>', ''));
    expect(await remotely(project)).toSucceed(/^remote +tools/m);
    expectWorkingTools(project);
  });
});

test('a script sees the variables, files, modes, links and times that it would see here', async ({ project }) => {
  const look = `cd $lib; find . -mindepth 1 ! -name seen ! -name a.txt -printf '%p %y %m %l %TY\\n' | sort > seen; cd "$OLDPWD"
    cat tools/x $releaseOf(base)/b >> $lib/seen; printf '[%s]' "$words" $flags "$here" "$CC" "$(printenv version)" $(umask) >> $lib/seen`;
  const local = project.sibling('local');
  for (const each of [project, local]) {
    smallProject(each, {
      environment: { version: '1', flags: '-Dx="a b"', here: '$(cat VERSION)' },
      builds: [
        { name: 'base', sources: 'lib', build: 'echo built > $lib/base', release: 'cp $lib/base $release/b' },
        {
          name: 'app',
          sources: 'lib',
          builds: 'base',
          files: 'tools/*',
          env: 'CC',
          build: look,
          release: 'cp -RP tools $lib/seen $lib/link $lib/run $release; rm $lib/base',
          archive: { from: '$lib', to: '$release/tree.zip' },
        },
      ],
    });
    each.write({ 'tools/x': 'declared\n', VERSION: 'undeclared', 'lib/run': '', 'lib/é ü/old': 'x' });
    each.sh(
      'mkdir tools/empty; ln -s x tools/link; cd lib; chmod 750 run; mkdir empty; ln -s /nowhere link; touch -d 2001-06-01 é*/old empty; chmod 444 é*/old',
    );
  }
  const args = ['-D', "words=it's $(two)", { env: { CC: 'tcc' } }];
  expect(await local.run(...args)).toSucceed();
  expect(await remotely(project, SERVER, ...args)).toSucceed();
  expect(project.read('builder/release/app/seen')).toMatch(
    /old f 444 {2}2001\n[^]*declared\nbuilt\n\[it's \$\(two\)\]\[-Dx=a b\]\[undeclared\]\[tcc\]\[1\]/,
  );
  expect(releaseOf(project)).toEqual(releaseOf(local));
});

test('a failure names its line, brings its log, and is never cached', async ({ project }) => {
  smallProject(project, {
    build: {
      build: `echo run >> ${signal(project, 'started')}\necho the reason > /dev/stderr\n(exit 3)\necho never`,
    },
  });
  for (const round of [1, 2]) {
    expect(await remotely(project)).toFailWith(
      `build.config:${project.lineOf('exit 3')}: error`,
      'exit status 3',
      'the reason',
    );
    expect(project.read('../started')).toBe('run\n'.repeat(round));
  }
  expect(project.read('builder/logs/app.build.log')).toBe('the reason\n');
});

test('groups run side by side under -j, with their platform, and credentials of sources stay here', async ({
  project,
}) => {
  const { url } = await serveHttp({ '/a.txt': 'one\n' });
  const meet = (own, other) => `touch ${signal(project, own)}; ${waitFor(signal(project, other))}`;
  project.configure({
    environment: { token: 'hunter2' },
    sources: [{ name: 'lib', type: 'http', url: `${url.replace('//', '//me:$token@')}/a.txt` }],
    builds: [
      { name: 'a', sources: 'lib', build: meet('a', 'b'), platform: { OSFamily: 'linux', pool: 'big-ones' } },
      { name: 'b', build: meet('b', 'a') },
    ],
  });
  const proxy = await proxyTo((await ownServer('--jobs=2')).url);
  expect(await remotely(project, proxy.url, '-j', '2')).toSucceed();
  const sent = Buffer.concat(proxy.calls.flatMap(({ requests }) => requests));
  expect([
    sent.includes(
      encode('Platform', {
        properties: [
          { name: 'OSFamily', value: 'linux' },
          { name: 'pool', value: 'big-ones' },
        ],
      }),
    ),
    sent.includes('hunter2'),
  ]).toEqual([true, false]);
});

test('100 MB go up and come back, and are not sent twice', async ({ project }) => {
  smallProject(project, { build: { release: 'tr a b < $lib/big > $release/big' } });
  project.sh('head -c 100000000 /dev/urandom > lib/big');
  expect(await remotely(project)).toSucceed(/sent 95\.\d MiB, received 95\.\d MiB/);
  project.sh('tr a b < lib/big | cmp - builder/release/app/big');
  expect(await remotely(project, SERVER, '-D', 'version=2')).toSucceed(/sent [\d.]+ KiB/);
});

test('a broken stream reattaches to its operation', async ({ project }) => {
  smallProject(project, { build: held(project) });
  const proxy = await proxyTo(SERVER, { tamper: { Execute: (_, { fail }) => void fail(grpc.status.UNAVAILABLE) } });
  const run = remotely(project, proxy.url);
  await until(() => proxy.methods().includes('WaitExecution') && project.exists('../started'));
  project.write({ '../go': '' });
  expect(await run).toSucceed();
  expect([project.read('../started'), project.read(APP)]).toEqual(['run\n', 'two\n']);
});

test('a blob that is evicted after its upload is sent again', async ({ project }) => {
  smallProject(project);
  const server = await ownServer();
  let evictions = 1;
  const proxy = await proxyTo(server.url, {
    before: {
      Execute: () =>
        void (
          evictions-- > 0 &&
          project.sh('find "$storage" -name "$name" -delete', { storage: server.storage, name: sha256('two\n') })
        ),
    },
  });
  expect(await remotely(project, proxy.url)).toSucceed('sending the action again');
  expect(project.read(APP)).toBe('1 two\n');
});

test('an output that does not have its digest is never used', async ({ project }) => {
  smallProject(project);
  const proxy = await proxyTo(SERVER, {
    tamper: { Read: (reply) => Buffer.from(reply.toString('latin1').replace('1 two', '1 bad'), 'latin1') },
  });
  expect(await remotely(project, proxy.url)).toFailWith('does not have its digest');
  expect(project.exists(APP)).toBe(false);
});

test('a newer server gets output_paths', async ({ project }) => {
  smallProject(project);
  const newer = (reply) =>
    encode('Capabilities', { ...decode('Capabilities', reply), highest: { major: 2, minor: 3 } });
  const proxy = await proxyTo(SERVER, { tamper: { GetCapabilities: newer } });
  // The real server behind it knows no such field, and so returns no output.
  expect(await remotely(project, proxy.url)).toFailWith('the worker could not run');
  expect(
    Buffer.concat(proxy.calls.flatMap(({ requests }) => requests)).includes(
      encode('Command', { outputPaths: ['out.tar'] }),
    ),
  ).toBe(true);
});

test('Ctrl-C ends the run and asks the server to cancel', async ({ project }) => {
  smallProject(project, { build: held(project) });
  const proxy = await proxyTo(SERVER);
  const { child, done } = project.start('--remote-executor', proxy.url);
  await until(() => project.exists('../started'));
  child.kill('SIGINT');
  expect((await done).status).toBe(130);
  expect(proxy.methods()).toContain('CancelOperation');
  project.write({ '../go': '' });
  // This server cannot cancel, and would keep a slot busy.
  await until(() => project.exists('../ended'));
});

test.for([[], ['--remote-fallback']])(
  'a server that dies mid-run, or is gone before it, case %#',
  async (flags, { project }) => {
    smallProject(project, { build: held(project) });
    const server = await ownServer();
    const run = remotely(project, server.url, ...flags);
    await until(() => project.exists('../started'));
    server.kill();
    project.write({ '../go': '' });
    for (const result of [await run, await remotely(project, server.url, '-D', 'version=2', ...flags)]) {
      if (flags.length === 0) expect(result).toFailWith('cannot be reached', '--remote-fallback');
      else expect(result).toSucceed('building here');
    }
    expect(project.exists(APP)).toBe(flags.length > 0);
    if (flags.length > 0)
      expect(project.read('builder/release/app/provenance.intoto.json')).toContain('urn:buildcreator:local');
  },
);

test.for(['-k', '-i'])(
  '%s goes on inside a group, and nothing after the failure gets records',
  async (flag, { project }) => {
    const local = project.sibling('local');
    for (const each of [project, local]) {
      smallProject(each, {
        builds: [
          { name: 'a', sources: 'lib', build: 'echo half >$lib/out; false', release: 'touch $release/a' },
          { name: 'b', sources: 'lib', build: 'exit 4', release: 'touch $release/b' },
          { name: 'c', sources: 'lib', release: 'cp $lib/out $release/' },
        ],
      });
      const run = await (each === local ? each.run(flag) : remotely(each, SERVER, flag));
      expect([run.status, run.stderr]).toEqual([
        flag === '-i' ? 0 : 1,
        expect.stringMatching(/of a failed[^]*of b failed/),
      ]);
    }
    expect(project.tree('builder/release')).toEqual(local.tree('builder/release'));
    expect([project.list('builder/release/a'), project.list('builder/release/c')]).toEqual([
      flag === '-i' ? ['a'] : [],
      ['out'],
    ]);
  },
);

test('a value that names a folder is the same on a worker, and one that differs there is reported', async ({
  project,
}) => {
  smallProject(project, {
    environment: { where: '$(echo $lib)', word: '$(cat $lib/a.txt)' },
    build: {
      build: 'test -d $where -a -d "$(printenv where)"; echo new >$lib/a.txt',
      release: 'echo $word >$release/word',
    },
  });
  const run = await remotely(project);
  expect(run).toSucceed('<word> is "two" for the records and archive names, but was "new"');
  expect(run.stderr).not.toContain('<where>');
});
