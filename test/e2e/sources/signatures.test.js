import { describe, expect } from 'vitest';
import { REAL_SOURCES } from '../../../scripts/system-packages.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, sha256, test } from '../../rig/project.js';
import { signedUpstream, tarball } from '../../rig/signing.js';
import { ran } from '../../rig/small-project.js';
import { patchOf } from '../../rig/xml.js';

const [FILE, SIGNATURE] = ['/lib-1.0.tar.gz', '/lib-1.0.tar.gz.asc'];
const signedBy = (project) => project.json('builder/release/app/release.json').sources[0].signedBy;
const forged = (project) => project.read(tarball(project, '0.6'), null);

describe.skipIf(!has('gpg', 'gpgv'))('OpenPGP', () => {
  test('the lock and the records name the signer, and a bundle is checked again', async ({ project }) => {
    const { alice, server, url, configure } = await signedUpstream(project);
    configure({ signature: `${url.replace('//', '//me:hunter22@')}.asc` });
    expect(await project.run('check', '--strict')).toSucceed();
    expect(await project.run('lock')).toSucceed(`signed by ${alice}`);
    expect(await project.run()).toSucceed();
    expect([project.json('build.lock').sources.lib.signedBy, signedBy(project)]).toEqual([[alice], [alice]]);
    for (const record of ['sbom.cdx.json', 'provenance.intoto.json'])
      expect(project.read(`builder/release/app/${record}`)).toContain(alice);

    expect(await project.run('bundle', '-o', '../source.tar')).toSucceed();
    expect(project.read('../source.tar', 'latin1')).not.toContain('hunter22');
    server.close();
    const other = project.sibling('other');
    expect(await other.run('rebuild', '../source.tar')).toSucceed(`signed by ${alice}`, 'identical');
    project.sh(`tar xf ../source.tar; cd source-bundle
      gpg --dearmor < signatures/src/lib/keys/alice.asc > k.gpg
      gpgv --keyring ./k.gpg signatures/src/lib${SIGNATURE} src/lib${FILE}`);

    const index = project.json('source-bundle/bundle.json');
    expect(index.formatVersion).toBe(2);
    index.retrieved.source.lib.proof.keys = [];
    project.write({ 'source-bundle/bundle.json': JSON.stringify(index) });
    project.sh('tar cf ../keyless.tar source-bundle');
    expect(await project.sibling('third').run('rebuild', '../keyless.tar')).toFailWith('in no <signer> file');
  });

  test.for([[], ['-i'], ['-k']])('a changed file is never unpacked, with %j', async (flags, { project }) => {
    const { server } = await signedUpstream(project);
    server.routes[FILE] = forged(project);
    const run = await project.run(...flags);
    expect(run).toFailWith('lib-1.0.tar.gz does not match its signature', `:${project.lineOf('<signature>')}`);
    expect([project.exists('builder/src/lib'), ran(project), run.all.includes('ignored')]).toEqual([false, [], false]);
  });

  test('a missing signature fails, and so does a file that is no detached signature', async ({ project }) => {
    const { server, keys, file } = await signedUpstream(project);
    delete server.routes[SIGNATURE];
    expect(await project.run('-i')).toFailWith('the <signature> of lib could not be had', '404');
    for (const body of [
      '',
      'Not found',
      keys.sh('echo text | gpg --clearsign; gpg -a --export'),
      keys.sh(`gpg -as < ${file}`),
    ]) {
      server.routes[SIGNATURE] = body;
      expect(await project.run()).toFailWith('is not a detached OpenPGP or minisign one');
    }
  });

  test("a key in the user's own keyring counts for nothing", async ({ project }) => {
    const { keys, alice, configure } = await signedUpstream(project);
    keys.make('bob');
    keys.sh('gpg --export alice@ > "$GNUPGHOME/trustedkeys.gpg"');
    configure({ signer: 'keys/bob.asc' });
    expect(await project.run({ env: keys.env })).toFailWith(`signed by ${alice}, which is in no <signer> file`);
  });

  test('of several signatures one may be by a stranger, and none may be false', async ({ project }) => {
    const { keys, alice, server, file, configure } = await signedUpstream(project);
    const [bob] = [keys.make('bob'), keys.make('carol')];
    configure({ signer: ['keys/alice.asc', 'keys/bob.asc'] });
    // Given these in one file, gpgv 2.2 looks at the first alone.
    const first = keys.sign('carol', file, { options: '--textmode' }) + server.routes[SIGNATURE];
    server.routes[SIGNATURE] = first + keys.sign('bob', 'build.config', { options: '--digest-algo SHA512' });
    expect(await project.run()).toFailWith('does not match its signature');
    server.routes[SIGNATURE] = first + keys.sign('bob', file);
    expect(await project.run()).toSucceed();
    expect(signedBy(project)).toEqual([alice, bob].sort());
  });

  test('binary files, and a subkey, which is named by its primary key and can be revoked', async ({ project }) => {
    const { keys, alice, file, configure } = await signedUpstream(project, { usage: 'cert' });
    keys.sh(`gpg --quick-add-key ${alice} ed25519 sign; gpg --export > keys/alice.gpg; gpg -b -o lib.sig ${file}`);
    configure({ signer: 'keys/alice.gpg', signature: 'lib.sig' });
    expect(await project.run()).toSucceed();
    expect(signedBy(project)).toEqual([alice]);
    keys.sh(`printf '%s\\n' 'key 1' revkey y 0 '' y save | gpg --command-fd 0 --edit-key ${alice}`);
    keys.publish('alice');
    configure({ signer: ['keys/alice.gpg', 'keys/alice.asc'], signature: 'lib.sig' });
    expect(await project.run()).toFailWith('has been revoked');
  });

  test.for([
    ['a key', {}],
    ['a key that has also expired', { at: 20200101, expires: '1y' }],
  ])('%s is refused once revoked, wherever the revocation is', async ([, key], { project }) => {
    const { keys, alice, server, configure } = await signedUpstream(project, key);
    expect(await project.run()).toSucceed();
    server.close();
    project.write({ 'keys/revocation.asc': keys.revocationOf(alice), ran: '' });
    project.sh('cp keys/alice.asc keys/old.asc; cat keys/alice.asc keys/revocation.asc > keys/joined.asc');
    keys.sh('gpg --import keys/revocation.asc');
    keys.publish('alice');
    for (const names of [['alice'], ['old', 'alice'], ['revocation', 'old'], ['joined']]) {
      configure({ signer: names.map((name) => `keys/${name}.asc`) });
      expect(await project.run('release', '-i', '--offline')).toFailWith(`${alice}, which has been revoked`);
    }
    expect(await project.run('bundle', '-o', '../source.tar')).toFailWith();
    expect(ran(project)).toEqual([]);
  });

  test.for([
    ['the primary key', undefined, '2021-01-01'],
    ['a subkey that ends with its primary key', 'never', '2021-01-01'],
    ['a subkey that outlasts its primary key', '2023-01-01', '2021-01-01'],
    ['a subkey that ends first', '2021-01-01', '2023-01-01'],
  ])('expiry is a warning only if it came after %s signed', async ([, ofSubkey, ofPrimary], { project }) => {
    const key = { at: 20200101, expires: 'never', usage: ofSubkey ? 'cert' : 'sign' };
    const { keys, alice, server, file } = await signedUpstream(project, key);
    // This one has ended before either signature, and has no part in them.
    keys.sh(`gpg --quick-add-key ${alice} ed25519 sign 2020-02-01`, key.at);
    if (ofSubkey) keys.sh(`gpg --quick-add-key ${alice} ed25519 sign never`, key.at);
    const [early, late] = [20200601, 20220101].map((at) => keys.sign('alice', file, { at }));
    const subkey = keys.sh(`gpg --with-colons -K | awk -F: '/^fpr/ { last = $10 } END { print last }'`);
    if (ofSubkey) keys.sh(`gpg --quick-set-expire ${alice} ${ofSubkey} ${subkey}`, 20200102);
    keys.sh(`gpg --quick-set-expire ${alice} ${ofPrimary}`, 20200102);
    keys.publish('alice');
    server.routes[SIGNATURE] = late;
    expect(await project.run()).toFailWith('that key had expired by then');
    server.routes[SIGNATURE] = early;
    expect(await project.run()).toSucceed(`${alice} has expired since it signed lib-1.0.tar.gz`);
  });

  test('a copy that is there is checked when the keys change, and is not fetched again', async ({ project }) => {
    const { keys, alice, server, file, configure } = await signedUpstream(project);
    const incremental = (...flags) => project.run('--incremental', '--cache-dir', '../cache', ...flags);
    configure({ signature: undefined, signer: undefined });
    expect(await incremental()).toSucceed();
    server.routes[FILE] = forged(project);
    configure();
    expect(await incremental()).toSucceed();
    expect([signedBy(project), project.read('builder/release/app/a.txt')]).toEqual([[alice], '1.0\n']);

    const bob = keys.make('bob');
    project.sh('cat keys/bob.asc >> keys/alice.asc; : > ran');
    expect(await incremental('--offline')).toSucceed();
    expect(ran(project)).toEqual([]);
    project.sh('cp keys/bob.asc keys/alice.asc');
    expect(await incremental()).toFailWith('in no <signer> file');
    server.routes[SIGNATURE] = keys.sign('bob', file);
    expect(await incremental()).toSucceed();
    expect(signedBy(project)).toEqual([bob]);
    configure({ signature: undefined, signer: undefined });
    expect(await incremental('--offline')).toSucceed();
    expect(signedBy(project)).toBeUndefined();
  });

  test('a mirror is used if the first copy is false or its server is down, and is checked too', async ({ project }) => {
    const { server, configure } = await signedUpstream(project);
    const mirror = await serveHttp({
      [`/pub${FILE}`]: forged(project),
      [`/pub${SIGNATURE}`]: server.routes[SIGNATURE],
    });
    const good = server.routes[FILE];
    configure({ mirror: `${mirror.url}/pub${FILE}`, header: 'X-Token: only-for-upstream' });
    delete server.routes[FILE];
    expect(await project.run('-i')).toFailWith('does not match its signature');
    [server.routes[FILE], mirror.routes[`/pub${FILE}`]] = [forged(project), good];
    expect(await project.run()).toSucceed('came from the mirror');
    expect(server.requests.at(-1)).toMatchObject({ url: SIGNATURE, headers: { 'x-token': 'only-for-upstream' } });
    server.routes['*'] = server.routes[FILE] = server.routes[SIGNATURE] = undefined;
    expect(await project.run('update')).toSucceed('came from the mirror', 'signed by');
    expect(JSON.stringify(mirror.requests)).not.toContain('only-for-upstream');
  });

  test('-i does not fall back on a tree that was never checked', async ({ project }) => {
    const { url, configure } = await signedUpstream(project);
    configure({ signature: undefined, signer: undefined });
    expect(await project.run()).toSucceed();
    configure({ url: url.replace('1.0', '1.1') });
    expect(await project.run('release', '-i')).toFailWith('404', 'the earlier copy of lib has not passed');
    expect(project.read('ran')).toBe('app\n');
  });

  test('a download from the cache is checked, with no network', async ({ project }) => {
    const { keys, alice, server, configure } = await signedUpstream(project);
    const pinned = { sha256: sha256(server.routes[FILE]) };
    const retrieve = (...flags) => project.run('retrieve', '--cache-dir', '../cache', ...flags);
    configure({ ...pinned, signature: undefined, signer: undefined });
    expect(await retrieve()).toSucceed();
    project.sh('rm -r builder');
    configure(pinned);
    expect(await retrieve('--offline')).toFailWith('the <signature> of lib could not be had');
    expect(await retrieve()).toSucceed();
    project.sh('rm -r builder');
    expect(await retrieve('--offline')).toSucceed(`signed by ${alice}`);
    project.sh('rm -r builder');
    keys.make('bob');
    configure({ ...pinned, signer: 'keys/bob.asc' });
    expect(await retrieve('--offline')).toFailWith('in no <signer> file');
    expect(server.requests.map(({ url }) => url)).toEqual([FILE, SIGNATURE]);
  });

  test('a patch set is checked, and again when its local signature changes', async ({ project }) => {
    const { keys, alice, file } = await signedUpstream(project);
    project.write({ 'fix.diff': patchOf('a.txt', '1.0', 'fixed') });
    project.write({ 'fix.asc': keys.sign('alice', 'fix.diff') });
    project.configure({
      sources: [{ name: 'lib', url: file, strip: 1 }],
      patches: [{ name: 'fix', url: 'fix.diff', source: 'lib', signature: 'fix.asc', signer: 'keys/alice.asc' }],
      builds: [{ name: 'app', sources: 'lib' }],
    });
    expect(await project.run()).toSucceed();
    expect(project.json('builder/release/app/release.json').sources[0].patchSets[0].signedBy).toEqual([alice]);
    project.write({ 'fix.asc': keys.sign('alice', file) });
    expect(await project.run()).toFailWith('fix.diff does not match its signature');
  });

  test('forecast checks a signature that follows the version, and says when it cannot', async ({ project }) => {
    const { keys, server } = await signedUpstream(project);
    const url = `${server.url}/lib-$version.tar.gz`;
    project.configure({
      environment: { version: '1.0' },
      sources: [{ name: 'lib', url, signature: `${url}.asc`, signer: 'keys/alice.asc' }],
    });
    server.routes['/lib-2.0.tar.gz'] = project.read(tarball(project, '2.0'), null);
    server.routes['/lib-2.0.tar.gz.asc'] = keys.sign('alice', 'build.config');
    expect(await project.run('forecast', 'lib', '-D', 'version=2.0')).toFailWith('does not match its signature');
    expect(await project.run('forecast', 'lib', '--url', `${server.url}/lib-2.0.tar.gz`)).toSucceed('is not checked');
  });

  test('key files as people save them, and mistakes in the config', async ({ project }) => {
    const { keys, url, configure } = await signedUpstream(project);
    const key = project.read('keys/alice.asc');
    const saved = [
      `\ufeff${key.replaceAll('\n', '\r\n')}`,
      Buffer.from(`\ufeff${key}`, 'utf16le'),
      `pub ed25519 — Alice\n\n${key.replace('\n\n', '\nComment: ours\n\n').replace(/^/gm, '  ')}`,
    ];
    for (const content of saved) {
      project.write({ 'keys/alice.asc': content });
      expect(await project.run('retrieve')).toSucceed('signed by');
    }
    keys.sh('gpg --export-secret-keys > keys/secret.gpg; head -n 4 keys/alice.asc > keys/cut.asc');
    project.write({ 'folder/a': '' });
    for (const [source, message] of [
      [{ signer: undefined }, '<signature> needs a <signer>'],
      [{ signature: undefined }, '<signer> has nothing to check'],
      [{ signer: '$none' }, 'empty once its variables are filled in'],
      [{ signer: `${url}.key` }, 'not a URL'],
      [{ signer: 'keys/none.asc' }, 'keys/none.asc is not a file'],
      [{ signer: 'keys/secret.gpg' }, 'holds a secret key'],
      [{ signer: 'keys/cut.asc' }, 'is not a whole OpenPGP or minisign public key'],
      [{ signature: 'none.asc' }, 'none.asc is not a file'],
      [{ type: 'git' }, 'holds its own signature'],
      [{ type: 'svn' }, '<signature> is not supported for the type svn'],
    ]) {
      configure(source);
      expect(await project.run('check', '-D', 'none=')).toFailWith(message);
    }
    configure({ url: 'folder' });
    expect(await project.run()).toFailWith('a signature checks one file');
  });

  test('a signed list vouches only for what its signed text says', async ({ project }) => {
    const { keys, alice, server, file, configure } = await signedUpstream(project);
    const [good, other] = [sha256(server.routes[FILE]), sha256('other')];
    const [line, sha512] = [`${good}  lib-1.0.tar.gz\n`, project.sh(`cd ..; sha512sum --tag lib-1.0.tar.gz`)];
    const clear = (text) => (project.write({ list: text }), `${keys.sh('gpg --clearsign < list')}\n`);
    const attempt = (list, source) => {
      server.routes['/SUMS'] = list;
      configure({ signature: undefined, checksums: `${server.url}/SUMS`, ...source });
      return project.run('update');
    };
    for (const list of [
      `Mail headers\n\n${clear(`- Release notes  \n\n${other}  lib-1.0.zip\n${line}`)}${other}  lib-1.0.tar.gz\n`,
      clear(`${sha512}${good.toUpperCase()} *./src/lib-1.0.tar.gz\n`).replaceAll('\n', '\r\n'),
      clear(`${good}\n`),
    ])
      expect(await attempt(list)).toSucceed(`signed by ${alice}`);
    const unrelated = clear(`${good}  lib-0.9.tar.gz\n`);
    for (const [list, message] of [
      [line + unrelated + line, 'gives no sha256 or sha512 for lib-1.0.tar.gz'],
      [unrelated.replace(/Hash: .*\n/, `$&${line}`), 'gives no sha256'],
      [unrelated.replace('0.9', '1.0'), 'SUMS does not match its signature'],
      [clear(project.sh('cd ..; md5sum lib-1.0.tar.gz')), 'gives no sha256'],
      [clear(`${line}${other}  lib-1.0.tar.gz\n`), 'names the file more than once'],
      [clear(`${other}  lib-1.0.tar.gz\n`), 'does not have the sha256 that SUMS gives'],
      [unrelated + clear(line), 'is not one clear-signed text'],
      [line, 'is not one clear-signed text'],
    ])
      expect(await attempt(list)).toFailWith(message);

    project.write({ list: line });
    project.write({ 'list.asc': keys.sign('alice', 'list'), 'file.asc': keys.sign('alice', file) });
    expect(await attempt(line, { signature: 'list.asc' })).toSucceed('signed by');
    expect(await attempt(line, { signature: 'file.asc' })).toFailWith('SUMS does not match its signature');
  });
});

describe.skipIf(!has('minisign'))('minisign', () => {
  test.for(['', '-l'])('a signature made with -S %s passes exactly where minisign does', async (flag, { project }) => {
    const file = tarball(project, '1.0');
    project.sh(`for name in a b; do minisign -GW -p $name.pub -s ../$name.key; done
      minisign -S ${flag} -s ../a.key -m ${file} -x good.sig -t 'é 1.0'; minisign -S ${flag} -s ../a.key -m a.pub -x other.sig
      sed 's/é 1.0/é 2.0/' good.sig > comment.sig; head -n 2 good.sig > short.sig; sed 's/$/\\r/' good.sig > crlf.sig`);
    const attempt = (signature, signer) => {
      project.configure({ sources: [{ name: 'lib', url: file, signature, signer }] });
      return project.run('retrieve');
    };
    for (const signature of ['good.sig', 'crlf.sig', 'other.sig', 'comment.sig', 'short.sig'])
      for (const signer of ['a.pub', 'b.pub']) {
        const real = await project.spawn('minisign', ['-Vm', file, '-x', signature, '-p', signer]).done;
        expect([signature, signer, (await attempt(signature, signer)).status]).toEqual([
          signature,
          signer,
          real.status && 1,
        ]);
      }
    const key = project.read('a.pub').split('\n')[1];
    project.write({ bare: key });
    expect(await attempt('good.sig', ['b.pub', 'bare'])).toSucceed(`signed by minisign:${key}`);
    expect(await attempt('good.sig', '../a.key')).toFailWith('holds a secret key');
  });
});

describe.skipIf(!has('gpgv', 'signed-sources'))('real releases', () => {
  test.for([
    ['gzip', 'ncurses', '155D3FC500C834486D1EEA677FD9FCCB000BEEEE'],
    ['ncurses', 'gzip', '19882D92DDA4C400C22C0D56CC2AF4472167BE03'],
  ])("%s passes with upstream's key, and not with that of %s", async ([name, other, fingerprint], { project }) => {
    const attempt = (keyOf, url = `${REAL_SOURCES}/${name}/upstream.tar.*`) => {
      const [signature, signer] = [`${REAL_SOURCES}/${name}/upstream.asc`, `${REAL_SOURCES}/${keyOf}/signing-key.asc`];
      project.configure({ sources: [{ name, url, signature, signer }] });
      return project.run('retrieve');
    };
    expect(await attempt(name)).toSucceed(`signed by ${fingerprint}`);
    expect(await attempt(other)).toFailWith('in no <signer> file');
    project.sh(`{ cat "$from"/upstream.tar.*; echo; } > longer.tar`, { from: `${REAL_SOURCES}/${name}` });
    expect(await attempt(name, 'longer.tar')).toFailWith('does not match its signature');
  });
});
