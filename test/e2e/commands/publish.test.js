import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect } from 'vitest';
import { makeKey } from '../../rig/gpg.js';
import { serveHttp } from '../../rig/http-server.js';
import { LOGIN, serveOci } from '../../rig/oci-registry.js';
import { has, sha256, test, treeOf, until } from '../../rig/project.js';
import { apacheDav, nginxDav, noise, packImage, relayTo } from '../../rig/publishing.js';
import { randomFrom } from '../../rig/random.js';

const RELEASE = 'builder/release/app';
const random = randomFrom(process.env.SEED ?? 'publish');
const WITH_LOGIN = `${LOGIN.user}:${encodeURIComponent(LOGIN.password)}@`;

async function released(project, size = 2_000_000) {
  const release = `${noise('$version', size)} > $release/app.bin
    mkdir -p $release/doc/deep; echo $version > "$release/doc/deep/a #1 100% é?.txt"; : > $release/empty`;
  project.configure({ environment: { version: '1.0' }, builds: [{ name: 'app', release }] });
  await project.stdoutOf();
}

const shipped = (project) => project.tree(RELEASE);

/** Kills `publish` after a seeded share of the traffic that a whole run has. */
async function killed(project, relay, whole, destination) {
  const { child, done } = project.start('publish', 'app', destination);
  relay.breakAfter(Math.floor(random() * whole * 0.9), () => child.kill('SIGKILL'));
  expect((await done).signal).toBe('SIGKILL');
}

describe.runIf(has('bwrap', 'openssl'))('to a folder', () => {
  test('each variant arrives without its prefix, verifies, and is never replaced', async ({ project }) => {
    const release = `mkdir -p $prefix/bin $release/doc $release/none; echo $CC $version > $prefix/bin/app
      echo notes > $release/doc/notes; chmod 600 $release/doc/notes; chmod 555 $release/doc
      cp /bin/true $release/tool; ln -s app.tar.gz $release/latest`;
    project.configure({
      sandbox: '',
      installPrefix: '/opt/app',
      environment: { version: '1.0', CC: 'cc' },
      variants: { variant: ['one', 'two'].map((name) => ({ name, environment: { CC: name } })) },
      builds: [{ name: 'app', release, archive: { from: '$prefix', to: '$release/app.tar.gz' } }],
    });
    expect(await project.run('publish', 'app', 'out')).toFailWith('app+one has no finished release');
    await project.stdoutOf();
    expect(await project.run('publish', 'app', 'out', '-n')).toSucceed(/would upload +two\/app.tar.gz/, '16 to send');
    expect(project.exists('out')).toBe(false);

    expect(await project.run('publish', 'app', 'out', '--variant', 'one')).toSucceed(
      'published app+one to out: 8 sent',
    );
    const { items, ...rest } = JSON.parse(await project.stdoutOf('publish', 'app', 'out', '--json'));
    expect(rest).toEqual({ destination: 'out', builds: ['app+one', 'app+two'], dryRun: false });
    expect(items.filter(({ action }) => action === 'skip').length).toBe(8);
    const sums = project.read('out/two/SHA256SUMS');
    expect(items.at(-1)).toEqual({ name: 'two/SHA256SUMS', size: sums.length, sha256: sha256(sums), action: 'upload' });
    for (const variant of ['one', 'two']) {
      expect(project.tree(`out/${variant}`)).toEqual(project.tree(`${RELEASE}+${variant}`, ['prefix']));
      expect(await project.run('verify', `out/${variant}`)).toSucceed('ok:');
    }

    const before = project.tree('out');
    project.sh('rm out/one/tool; echo x > out/two/stray');
    await project.stdoutOf('-D', 'version=1.1');
    const refused = await project.run('publish', 'app', 'out', '-D', 'version=1.1');
    expect(refused).toFailWith('nothing was sent', 'two/app.tar.gz:', 'one/release.json:');
    expect(project.exists('out/one/tool')).toBe(false);
    await project.stdoutOf();
    expect(await project.run('publish', 'app', 'out')).toSucceed('1 sent', 'out/two/ also holds stray');
    expect(project.tree('out', ['stray'])).toEqual(before);
    const { url, requests } = await serveHttp({});
    expect(await project.run('publish', 'app', url)).toFailWith('links of app+one: latest');
    expect(requests).toEqual([]);
  });

  test('a release that is changed, stale, untested or of a single target is refused', async ({ project }) => {
    project.write({ 'lib/file': 'one' });
    const test = { script: 'true' };
    project.configure({
      sandbox: '',
      sources: [{ name: 'code', url: 'lib' }],
      builds: [
        { name: 'lib', sources: 'code', release: 'cp $code/file $release', test },
        { name: 'app', builds: 'lib', release: 'cp $releaseOf(lib)/file $release' },
      ],
    });
    const publish = (...flags) => project.run('publish', 'app', 'out', '-n', ...flags);
    await project.stdoutOf('--no-test');
    expect(await publish('--allow-stale', '--allow-rerun')).toFailWith('not run: 1 of lib', '--allow-untested');
    expect(await publish('--allow-untested')).toSucceed();
    await project.stdoutOf();
    project.write({ 'lib/file': 'two' });
    expect(await publish()).toFailWith('lib, which app needs, is stale', '--allow-stale');
    expect(await publish('--allow-stale')).toSucceed();
    project.write({ 'lib/file': 'one' });
    await project.stdoutOf('release', 'app');
    expect(await publish()).toFailWith('a single target made app', '--allow-rerun');
    expect(await publish('--allow-rerun')).toSucceed();
    const { url, requests } = await serveHttp({});
    const { host } = new URL(url);
    for (const [destination, why] of [
      ['builder/out', 'is in the workspace'],
      ['build.config/out', 'build.config is not a folder'],
      [`${host}/app:1`, 'a colon, but no scheme'],
      [`s3://${host}/app`, 'cannot publish to s3://'],
      [`oci+http://${host}/app`, 'a repository and a tag'],
      [`oci+http://${host}/app:1`, 'has no image'],
      ['out/$version', 'names a variable'],
      [`http://me:sec/ret@${host}/`, 'the login in the destination cannot be read'],
    ])
      expect(await project.run('publish', 'app', destination, '--allow-rerun')).toFailWith(why);
    project.write({ [`${RELEASE}/file`]: 'edited' });
    expect(await publish('--allow-stale', '--allow-rerun')).toFailWith('does not verify', 'changed: file');
    expect([project.list('.'), requests]).toEqual([['build.config', 'builder', 'lib'], []]);
  });

  test('after a kill, the same command finishes the job and clears what was left', async ({ project }) => {
    await released(project, 30_000_000);
    const { child, done } = project.start('publish', 'app', 'out');
    const isCopying = () =>
      project.exists('out/release.json') && project.list('out').some((name) => /partial/.test(name));
    await until(() => isCopying() || child.exitCode !== null);
    child.kill('SIGKILL');
    await done;
    if (project.exists('out/SHA256SUMS')) project.sh('cd out; sha256sum -c SHA256SUMS');
    await project.stdoutOf('publish', 'app', 'out');
    expect(project.tree('out')).toEqual(shipped(project));
  });
});

describe.runIf(has('nginx', 'apache', 'openssl'))('by PUT', () => {
  test.for([
    ['nginx', nginxDav],
    ['Apache', apacheDav],
  ])('%s gets a whole release through kills and a lost connection', async ([, serve], { project }) => {
    await released(project);
    const server = await serve(project, { login: true });
    const relay = await relayTo(server.url);
    const to = (folder) => `http://${WITH_LOGIN}${relay.host}/${folder}`;
    const there = (folder) =>
      Object.fromEntries(
        Object.entries(treeOf(join(server.root, folder))).filter(([path]) => !/\.davfs\.tmp/.test(path)),
      );
    const wrong = await project.run('publish', 'app', `http://${LOGIN.user}:not-this-one@${relay.host}/a`, '-d');
    expect(wrong).toFailWith('HTTP status 401');
    expect(wrong.all).not.toContain('not-this-one');

    const first = await project.run('publish', 'app', to('a/b/1.0'), '-d');
    expect(first).toSucceed(`published app to http://${relay.host}/a/b/1.0: 7 sent`);
    expect(first.all).not.toContain('sesame');
    expect(there('a/b/1.0')).toEqual(shipped(project));
    expect(relay.sent.findLast((line) => line.startsWith('PUT'))).toBe('PUT /a/b/1.0/SHA256SUMS');

    for (const round of [0, 1]) {
      await killed(project, relay, 4_000_000, to(`killed-${round}`));
      expect(fs.existsSync(join(server.root, `killed-${round}/SHA256SUMS`))).toBe(false);
      await project.stdoutOf('publish', 'app', to(`killed-${round}`));
      expect(there(`killed-${round}`)).toEqual(shipped(project));
    }
    relay.breakAfter(500_000 + Math.floor(random() * 3_000_000));
    expect(await project.run('publish', 'app', to('cut'))).toSucceed('trying again');
    expect(there('cut')).toEqual(shipped(project));

    fs.writeFileSync(
      join(project.home, '.netrc'),
      `machine 127.0.0.1 login ${LOGIN.user} password "${LOGIN.password}"`,
    );
    relay.sent.length = 0;
    expect(await project.run('publish', 'app', `${relay.url}/cut`)).toSucceed('0 sent', '7 there already');
    fs.rmSync(join(server.root, 'cut/empty'));
    fs.writeFileSync(join(server.root, 'cut/app.bin'), Buffer.alloc(2_000_000));
    expect(await project.run('publish', 'app', `${relay.url}/cut`)).toFailWith(
      'app.bin: other bytes',
      'nothing was sent',
    );
    expect(relay.sent.filter((line) => !line.startsWith('GET'))).toEqual([]);
    project.sh('! grep -rq sesame .');
  });

  test('a server that refuses, loses or alters an upload is found out', async ({ project }) => {
    await released(project);
    const small = await nginxDav(project, { directives: 'client_max_body_size 1m;' });
    expect(await project.run('publish', 'app', `${small.url}/a`)).toFailWith('status 413', 'raise the largest upload');
    expect(fs.existsSync(join(small.root, 'a/SHA256SUMS'))).toBe(false);

    project.sh(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=files \\
      -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem 2>&1`);
    project.env.SSL_CERT_FILE = project.path('cert.pem');
    const stored = new Set();
    const { url } = await serveHttp(
      {
        '*': ({ method, url: path }, response) => {
          if (method === 'GET') return response.writeHead(stored.has(path) ? 200 : 404).end('something else');
          if (path.startsWith('/alters')) stored.add(path);
          return response.writeHead(path.startsWith('/login') ? 302 : 201, { location: '/sign-in' }).end();
        },
      },
      { key: project.read('key.pem'), cert: project.read('cert.pem') },
    );
    expect(await project.run('publish', 'app', `${url}/loses`)).toFailWith('accepted, but is not there');
    expect(await project.run('publish', 'app', `${url}/alters`)).toFailWith('is not what was to be sent');
    expect(await project.run('publish', 'app', `${url}/login`)).toFailWith('redirects an upload to');
  });
});

describe.runIf(has('docker-registry', 'umoci', 'skopeo', 'openssl'))('to a registry', () => {
  /** The manifest that skopeo finds, or its complaint. */
  async function inspect(project, reference) {
    const login = ['--tls-verify=false', '--creds', `${LOGIN.user}:${LOGIN.password}`];
    return (await project.spawn('skopeo', ['inspect', '--raw', ...login, `docker://${reference}`]).done).all;
  }

  test('variants become one index, with their records as referrers, and a tag never moves', async ({ project }) => {
    project.write({ 'root/hello': 'hello' });
    const variants = ['amd64', 'arm64'];
    for (const name of variants) packImage(project, 'root', `${name}.oci.tar`, `--architecture ${name}`);
    project.configure({
      variants: {
        variant: [...variants, 'debug'].map((name) => ({
          name,
          environment: { ARCH: name.replace('debug', 'amd64') },
        })),
      },
      builds: [{ name: 'app', release: 'cp $ARCH.oci.tar $release/app.oci.tar' }],
    });
    await project.stdoutOf();
    const { host } = await serveOci(project, { login: 'token' });
    const publish = (login, ...flags) =>
      project.run('publish', 'app', `oci+http://${login}${host}/team/app:1.0`, ...flags);
    const both = variants.flatMap((name) => ['--variant', name]);
    expect(await publish(WITH_LOGIN)).toFailWith('app+amd64, app+debug are each for linux/amd64');
    expect(await publish('', ...both)).toFailWith('status 401', 'to push, give a login');
    expect(await publish(WITH_LOGIN, ...both, '-n')).toSucceed(/would upload +tag 1.0/);
    const { digest } = JSON.parse((await publish(WITH_LOGIN, ...both, '--json')).stdout);

    const index = await inspect(project, `${host}/team/app:1.0`);
    expect(`sha256:${sha256(index)}`).toBe(digest);
    for (const [at, { digest: image, platform }] of JSON.parse(index).manifests.entries()) {
      expect(platform).toEqual({ os: 'linux', architecture: variants[at] });
      expect(image).toBe(`sha256:${sha256(project.sh(`skopeo inspect --raw oci-archive:${variants[at]}.oci.tar`))}`);
      const { manifests } = JSON.parse(await inspect(project, `${host}/team/app:${image.replace(':', '-')}`));
      const referrers = await Promise.all(
        manifests.map(async (each) => JSON.parse(await inspect(project, `${host}/team/app@${each.digest}`))),
      );
      expect(
        referrers.map(({ artifactType, subject, layers }) => [artifactType, subject.digest, layers[0].digest]),
      ).toEqual(
        [
          ['application/vnd.cyclonedx+json', 'sbom.cdx.json'],
          ['application/vnd.in-toto+json', 'provenance.intoto.json'],
        ].map(([type, name]) => [type, image, `sha256:${sha256(project.read(`${RELEASE}+${variants[at]}/${name}`))}`]),
      );
    }
    expect(await publish(WITH_LOGIN, ...both)).toSucceed(': 0 sent', digest);
    expect(await publish(WITH_LOGIN, '--variant', 'debug')).toFailWith(`tag 1.0: ${digest}, not`, 'nothing was sent');
    expect(await inspect(project, `${host}/team/app:1.0`)).toBe(index);

    // The same image with other records: the first ones stay listed.
    await project.stdoutOf('publish', 'app+debug', `oci+http://${WITH_LOGIN}${host}/team/app:debug`);
    const tag = JSON.parse(index).manifests[0].digest.replace(':', '-');
    expect(JSON.parse(await inspect(project, `${host}/team/app:${tag}`)).manifests.length).toBe(4);
  });

  test('after a kill there is no tag, and the same command finishes the job', async ({ project }) => {
    project.sh(`mkdir root; ${noise(1, 2_000_000)} > root/big`);
    packImage(project, 'root', 'app.oci.tar');
    project.configure({ builds: [{ name: 'app', release: 'cp app.oci.tar $release' }] });
    await project.stdoutOf();
    const { host, url } = await serveOci(project, { login: 'basic' });
    const relay = await relayTo(url);
    for (const round of [0, 1, 2]) {
      const destination = `oci+http://${WITH_LOGIN}${relay.host}/app${round}:1`;
      if (round > 0) {
        await killed(project, relay, 4_000_000, destination);
        expect(await inspect(project, `${host}/app${round}:1`)).toContain('manifest unknown');
      } else relay.breakAfter(500_000);
      await project.stdoutOf('publish', 'app', destination);
      project.sh(
        `skopeo copy -q --src-tls-verify=false --src-creds "$login" docker://${host}/app${round}:1 oci:pulled${round}:image
         umoci unpack --rootless --image pulled${round}:image bundle${round}; cmp bundle${round}/rootfs/big root/big`,
        { login: `${LOGIN.user}:${LOGIN.password}` },
      );
    }
  });
});

describe.runIf(has('bwrap', 'gpg', 'rpmbuild', 'dnf'))('with --sign', () => {
  test('an rpm gets its own signature, which rpm and verify accept and a second publish keeps', async ({ project }) => {
    const key = makeKey(project, 'releases');
    makeKey(project, 'other');
    project.write({
      'app.spec':
        'Name: app\nVersion: 1\nRelease: 1\nSummary: s\nLicense: MIT\nBuildArch: noarch\n%description\nd\n%files\n',
    });
    project.sh(
      'rpmbuild --quiet -bb --define "_topdir $HOME/rpm" --define "_dbpath $HOME/db" app.spec; cp ~/rpm/RPMS/noarch/*.rpm app.rpm',
    );
    const packaged = {
      name: 'ours',
      summary: 'Ours',
      maintainer: 'Releases <r@example.invalid>',
      to: '$release/ours.rpm',
    };
    project.configure({
      sandbox: '',
      installPrefix: '/opt/app',
      environment: { version: '1' },
      builds: [
        { name: 'app', files: 'app.rpm', release: 'cp app.rpm $release; echo data > $prefix/data', package: packaged },
      ],
    });
    await project.stdoutOf('--sign', key);
    const before = shipped(project);
    expect(await project.run('publish', 'app', 'plain')).toSucceed('dnf looks for a signature inside app.rpm');
    await project.stdoutOf('publish', 'app', 'out', '--sign', key);
    expect(shipped(project)).toEqual(before);
    expect(
      project.sh(
        `gpg -a --export ${key} > key.asc; rpm --dbpath ~/db --import key.asc; rpm --dbpath ~/db -K out/app.rpm`,
      ),
    ).toContain('digests signatures OK');
    const dnf = (folder) =>
      project.sh(`root=$(mktemp -d -p "$HOME"); inside='unshare --map-root-user --net'; $inside rpm --root "$root" --import key.asc
        $inside dnf -q -y --installroot "$root" --releasever 1 --setopt localpkg_gpgcheck=1 install ${folder}/ours.rpm 2>&1
        cat "$root/opt/app/data"`);
    expect(() => dnf('plain')).toThrow('is not signed');
    expect(dnf('out')).toMatch(/^data$/m);
    const notes = await project.run('diff', 'out', RELEASE, '--json');
    expect([JSON.parse(notes.stdout).files, notes.stderr]).toEqual([[], '']);
    project.sh('cd out; sha256sum -c SHA256SUMS; gpg --verify SHA256SUMS.asc 2>&1');
    expect(await project.run('verify', 'out', '--signer', key)).toSucceed('ok:');

    // Signatures that are made at another time differ.
    fs.writeFileSync(
      join(project.home, '.gnupg/gpg.conf'),
      `faked-system-time ${Math.floor(Date.now() / 1000) + 100}\narmor\n`,
    );
    const published = project.tree('out');
    project.sh('rm out/SHA256SUMS');
    await project.stdoutOf('--sign', key);
    expect(await project.run('publish', 'app', 'out', '--sign', key)).toSucceed(': 1 sent');
    expect(await project.run('publish', 'app', 'plain')).toSucceed(': 0 sent');
    expect(project.tree('out')).toEqual(published);
    expect(await project.run('publish', 'app', 'out', '--sign', 'other@')).toFailWith('app.rpm:', 'nothing was sent');

    // An rpm that another key has signed, under a list that ours has.
    await project.stdoutOf('publish', 'app', 'theirs', '--sign', 'other@');
    project.sh(`cd theirs; rm SHA256SUMS.asc; gpg -a -u ${key} --detach-sign SHA256SUMS 2>&1`);
    expect(await project.run('verify', 'theirs')).toMatchObject({
      status: 1,
      stdout: expect.stringMatching(/changed +app.rpm/),
    });
  });
});
