// A package is an output like an archive.
import { describe, expect } from 'vitest';
import { edgeConfig, MAINTAINER, RELEASE, writeEdge } from '../../rig/packages.js';
import { COMMAND, has, sha256, test } from '../../rig/project.js';
import { smallRoot } from '../../rig/small-root.js';
import { redoneBy } from '../../rig/stack.js';

const FILES = ['edge-1.0.deb', 'edge-1.0.rpm', 'edge-1.0.oci.tar'];
const ALL = { to: FILES.map((name) => `$release/${name}`), base: 'base', run: 'hello' };
const BASE = { sources: [{ name: 'base', url: 'root.tar' }] };
const digestsIn = (project, folder = RELEASE) => FILES.map((name) => sha256(project.read(`${folder}/${name}`, null)));

describe.runIf(has('bwrap', 'cc', 'zlib', 'rpmbuild'))('a package', () => {
  test('is stripped, recorded, cached by itself, compared, and rebuilt bit for bit', async ({ project }) => {
    smallRoot(project, { programs: ['gzip', 'objcopy'] });
    const change = { ...ALL, edge: { debugSymbols: '$release/debug.tar', script: 'echo $RANDOM >&2' } };
    const env = { BUILDCREATOR_CACHE_DIR: project.path('../cache') };
    writeEdge(project, change, BASE);
    await project.stdoutOf('--incremental', { env });
    const first = digestsIn(project);
    expect(project.sh(`dpkg-deb -x ${RELEASE}/edge-1.0.deb x; readelf -S x/opt/edge/sbin/hello`)).not.toContain(
      '.debug_info',
    );
    expect(project.sh(`tar tf ${RELEASE}/debug.tar`)).toContain('build/src/hello.c');
    const { packages, dependencies } = project.json(`${RELEASE}/release.json`);
    expect(packages).toMatchObject([
      { path: FILES[0], format: 'deb', name: 'edge', version: '1.0-1', depends: expect.arrayContaining(['passwd']) },
      { format: 'rpm', architecture: project.sh('uname -m').trim() },
      { format: 'oci', base: { name: 'base' }, digest: expect.stringMatching(/^sha256:/) },
    ]);
    expect(dependencies.files['files/edge.conf']).toBe(sha256('port 1\n'));
    expect(project.json(`${RELEASE}/sbom.cdx.json`).components).toContainEqual(
      expect.objectContaining({ 'bom-ref': 'base:base', type: 'container' }),
    );
    expect(await project.run('verify', RELEASE)).toSucceed();
    expect(await redoneBy(project, '--incremental', { env })).toEqual([]);

    await project.stdoutOf('bundle', 'edge', '-o', '../source.tar');
    const other = project.sibling('other');
    const rebuilt = other.sh('umask 077; TZ=Asia/Tokyo "$NODE" "$COMMAND" rebuild ../source.tar', {
      NODE: process.execPath,
      COMMAND,
    });
    expect(rebuilt).toMatch(/edge.*identical|identical.*edge/);
    expect(JSON.parse(project.sh('tar xOf ../source.tar source-bundle/bundle.json')).formatVersion).toBe(4);

    project.sh(`cp -a ${RELEASE} before`);
    const log = () => project.read('builder/logs/edge.build.log');
    const ran = log();
    writeEdge(project, { ...change, revision: 2, depends: 'rpm:perl(Carp) >= 1' }, BASE);
    project.write({ 'files/edge.conf': 'port 2\n' });
    expect(await project.stdoutOf('why', 'edge')).toContain('files/edge.conf');
    await project.stdoutOf('--incremental', { env });
    expect(log()).toBe(ran);
    const { stdout: diff } = await project.run('diff', 'before', RELEASE);
    for (const part of ['(control)/control', '(relations)', '(configuration)', 'perl(Carp)'])
      expect(diff).toContain(part);
    expect(diff.match(/etc\/edge\/edge.conf/g)).toHaveLength(3);
    expect(diff).not.toContain('sbin/hello');

    const third = project.sibling('third');
    writeEdge(third, change, BASE);
    third.sh('cp ../project/root.tar .; chmod 600 files/*; touch -d 1999-01-01 files/*');
    expect(await third.stdoutOf('--incremental', { env })).toMatch(/restore/);
    expect(digestsIn(third)).toEqual(first);
    expect(third.read(`${RELEASE}/release.json`)).toBe(project.read('before/release.json'));
  });

  test('takes files from a release and the prefix, and its version from a command', async ({ project }) => {
    writeEdge(project, {
      version: '$(echo 3:1.2.beta4)',
      file: [
        { from: '$release/notes', to: '/usr/share/doc/edge/' },
        { from: '$prefix/include/word.h', to: '/usr/include/word.h', mode: 444 },
        { from: 'conf.d', to: '/etc/edge/conf.d', mode: 640, group: 'edge' },
        { from: 'files/edge.conf', to: '$prefix/include/word.h' },
      ],
      depends: ['bash >= 4 | dash', 'deb:libz-own for libz.so.1'],
      conflicts: 'other < 2.0-rc1',
      replaces: 'old-edge',
      to: ['$release/e.deb', '$release/e.rpm'],
      edge: { script: 'echo notes >$release/notes' },
    });
    project.write({ 'conf.d/a/one': '1' });
    await project.stdoutOf();
    const listed = project.sh(`dpkg-deb -c ${RELEASE}/e.deb | awk '{print $1, $2, $3, $6}'`);
    for (const line of [
      '-rw-r--r-- root/root 6 ./usr/share/doc/edge/notes',
      '-r--r--r-- root/root 1 ./usr/include/word.h',
      '-rw-r--r-- root/root 7 ./opt/edge/include/word.h',
      'drwxr-x--- root/edge 0 ./etc/edge/conf.d/a/',
      '-rw-r----- root/edge 1 ./etc/edge/conf.d/a/one',
    ])
      expect(listed).toContain(line);
    expect(project.sh(`dpkg-deb -f ${RELEASE}/e.deb Version Depends Conflicts Replaces`)).toMatch(
      /^Version: 3:1.2~beta4-1\nDepends: libc6 \S+ \S+, bash \(>= 4\) \| dash, libz-own\nConflicts: other \(<< 2.0~rc1\), old-edge\nReplaces: old-edge\n$/,
    );
    const rpm = project.sh(`rpm -qp --qf '%{evr}\\n' --requires --conflicts --obsoletes ${RELEASE}/e.rpm`).split('\n');
    expect(rpm).toEqual(
      expect.arrayContaining(['3:1.2~beta4-1', '(bash >= 4 or dash)', 'other < 2.0~rc1', 'old-edge']),
    );
    expect(project.sh(`rpm -qpl ${RELEASE}/e.rpm`)).not.toMatch(/^\/(usr\/include|usr\/share\/doc|opt|etc)$/m);
  });

  test('is refused if it could not work, and no mistake in it reruns a script', async ({ project }) => {
    writeEdge(project);
    await project.stdoutOf('--incremental');
    const dev = { name: 'edge-dev', summary: 's', maintainer: MAINTAINER, to: '$release/dev.deb' };
    const files = { from: 'files', to: '/etc/edge' };
    project.write({ 'own.service': '[Service]\nExecStart=/opt/edge/sbin/hello -v\n' });
    for (const [change, ...said] of [
      [{ exclude: 'lib' }, 'needs /opt/edge/lib/libword.so.1, which edge leaves out'],
      [{ more: [{ ...dev, include: 'include' }] }, 'both hold /opt/edge/include/word.h'],
      [{ file: files, more: [{ ...dev, include: 'none', file: files }] }, 'both hold /etc/edge/edge.conf'],
      [{ more: [{ ...dev, include: 'include', replaces: 'edge < 1.0' }] }, 'both hold /opt/edge/include/word.h'],
      [
        { exclude: 'sbin/hello', command: [], service: 'own.service' },
        'starts /opt/edge/sbin/hello, which edge leaves out',
      ],
      [{ file: { from: 'files/edge.conf', to: '/etc/logrotate.d' } }, 'such as /etc/logrotate.d/edge'],
      [{ more: [{ ...dev, name: undefined, include: 'include' }] }, 'two packages would be edge 1.0-1'],
      [{ command: 'bin/hello' }, 'is not a program of edge', 'did you mean sbin/hello?'],
      [{ folder: { to: '/var/lib', owner: 'edge' } }, 'a folder of the system'],
      [{ file: { from: 'files/edge.conf', to: '/opt/edge/lib' } }, 'two things at /opt/edge/lib'],
      [{ file: { from: '$release/none', to: '/etc/none' } }, 'is not there to be packaged'],
      [{ beforeRemove: 'if then' }, 'sh cannot read this script'],
      [{ to: '$release/e.oci.tar' }, 'the image has no <base>'],
    ]) {
      project.configure(edgeConfig(change));
      const run = await project.run('--incremental');
      expect(run).toFailWith(...said);
      expect(run.all).not.toMatch(/^build /m);
      expect(project.exists(`${RELEASE}/release.json`)).toBe(false);
    }
    project.configure(edgeConfig({ exclude: 'inculde' }));
    expect(await project.run('--incremental')).toSucceed(
      '<exclude>inculde</exclude> of the package edge matches nothing',
    );
  });

  test('leaves to the package of a needed build just what that holds', async ({ project }) => {
    const about = { summary: 's', maintainer: MAINTAINER };
    const run = (change) => {
      const low = 'mkdir $prefix/lib; echo >$prefix/lib/low';
      const top = 'mkdir $prefix/bin; echo >$prefix/lib/own; ln -s ../lib/{low,own} $prefix/bin';
      const pack = (more) => ({ ...about, version: 1, to: '$release/a.deb', ...more });
      project.configure({
        sandbox: {},
        installPrefix: '/opt/app',
        builds: [
          { name: 'low', script: low, package: pack() },
          {
            name: 'mid',
            builds: ['low'],
            script: 'echo >$prefix/mid',
            package: pack({ depends: 'low', include: 'mid' }),
          },
          { name: 'top', builds: ['mid'], script: top, package: pack({ depends: 'mid', ...change }) },
        ],
      });
      return project.run('--incremental');
    };
    expect(await run({ exclude: 'mid' })).toFailWith('top and low both hold /opt/app/lib/low');
    expect(await run({ include: 'bin' })).toFailWith('/opt/app/lib/own, which top leaves out');
    expect(await run({ include: ['bin', 'lib/own'] })).toSucceed();
  });

  test('warns of a command or unit that would start something else, or nothing', async ({ project }) => {
    const run = (depends) => {
      const script = `mkdir $prefix/bin; cd $prefix/bin; echo >lua
for each in 'a /usr/bin/env lua' 'b /usr/bin/ruby' 'c /bin/sh'; do echo "#!\${each#* }" >\${each%% *}; done; chmod +x *`;
      const pack = { summary: 's', maintainer: MAINTAINER, version: 1, to: '$release/a.rpm', depends };
      project.configure({
        sandbox: {},
        installPrefix: '/opt/app',
        builds: [
          { name: 'app', script, package: { ...pack, command: ['bin/a', 'bin/b', 'bin/c'], service: 'a.service' } },
        ],
      });
      return project.run('--incremental');
    };
    const programs = [
      '/usr/sbin/c',
      '/opt/app/sbin/c',
      '$prefix/bin/c',
      '/usr/bin/c',
      'c',
      '-/usr/sbin/a',
      '/bin/true',
    ];
    project.write({ 'a.service': `[Service]\n${programs.map((each) => `ExecStart=${each} -v\n`).join('')}` });
    const warningsOf = ({ all }) => all.match(/(?<=warning: ).*/g);
    const expected = [
      '/opt/app/bin/a is run by lua, which once app is installed is not its bin/lua',
      '/opt/app/bin/b is run by /usr/bin/ruby, which app neither holds nor depends on',
      'a.service starts /usr/sbin/c, which once app is installed is not its bin/c',
      'a.service starts /opt/app/sbin/c, which is not in the prefix',
      'a.service starts $prefix/bin/c, but nothing fills in a variable there',
    ];
    expect(warningsOf(await run())).toEqual(expected);
    expect(warningsOf(await run('ruby'))).toEqual(expected.toSpliced(1, 1));
  });

  test('has its mistakes found by check, each with its line', async ({ project }) => {
    const wrong = {
      name: 'Edge',
      revision: 'x-1',
      user: 'edge; id',
      depends: ['zlib = 1.2', 'a b'],
      command: 'sbin/hello',
      service: 'files/edge.conf',
      run: 'hello | cat',
      base: 'nowhere',
      afterInstall: 'cp $release/x /etc',
      homepage: '$API_TOKEN',
      file: [{ from: '$src/hello.c', to: 'etc/x', mode: 'rw' }],
      to: ['$release/e.zip', '$release/e.oci.tar'],
    };
    writeEdge(project, wrong, { environment: { version: 'v1', API_TOKEN: 'swordfish' } });
    const run = await project.run('check');
    for (const text of [
      '>Edge<',
      'x-1',
      'edge; id',
      'zlib = 1.2',
      '>a b<',
      '<service>',
      '<run>',
      'nowhere',
      'cp $release',
      '<homepage>',
      '$src/hello.c<',
      'etc/x',
      '>rw<',
      'e.zip',
    ])
      expect(run, text).toFailWith(`build.config:${project.lineOf(text)}: error`);
    expect(run).toFailWith('"v1" cannot be the version');
    project.configure(edgeConfig({ run: 'hello $API_TOKEN', edge: { env: ['API_TOKEN'] } }));
    expect(await project.run('check', { env: { API_TOKEN: 'swordfish' } })).toFailWith('$API_TOKEN is secret');
    project.configure({ ...edgeConfig(), installPrefix: undefined });
    expect(await project.run('check')).toFailWith('a <package> holds the prefix');
  });

  test.runIf(has('cross-cc'))("is for its variant's processor", async ({ project }) => {
    project.write({ 'main.c': 'int main(void) { return 0; }\n' });
    const variant = [
      { name: 'here', environment: { CC: 'cc' } },
      { name: 'cross', environment: { CC: 'aarch64-linux-gnu-gcc' } },
    ];
    const script = 'mkdir $prefix/bin; $CC main.c -o $prefix/bin/main -Wl,--no-as-needed -lgcc_s';
    const pack = { summary: 's', maintainer: MAINTAINER, version: 1, to: ['$release/a.deb', '$release/a.rpm'] };
    project.configure({
      sandbox: {},
      installPrefix: '/opt/app',
      variants: { variant },
      builds: [{ name: 'app', files: ['main.c'], script, package: pack }],
    });
    await project.stdoutOf();
    expect(project.sh("dpkg-deb -f 'builder/release/app+cross/a.deb' Package Architecture Depends")).toMatch(
      /^Package: app\nArchitecture: arm64\nDepends: libc6 \(>= 2\.\d+\), libgcc-s1( \(>= [\d.]+\))?\n$/,
    );
    expect(project.sh("rpm -qp --qf '%{arch}' 'builder/release/app+cross/a.rpm'")).toBe('aarch64');
  });
});
