import { describe, expect } from 'vitest';
import { installRoot, runWithSubuids, SUBUID_CASES } from '../../rig/install-root.js';
import { has, test } from '../../rig/project.js';

const RELEASE = 'builder/release/app';
const fileOf = (ending) => `$release/app.${ending}`;

const SCRIPT = `mkdir -p $prefix/bin $prefix/lib
  for name in serve hello; do printf '#!/bin/sh\\necho app %s\\n' $version > $prefix/bin/$name; done; chmod +x $prefix/bin/*
  if [ $version = 1 ]; then mkdir $prefix/lib64é; echo > $prefix/lib64é/data; fi
  if [ $version = 3 ]; then ln -s lib $prefix/lib64é; fi`;

/** `serve` is on a customer's PATH, and `hello` is not. */
function configure(project, tests, { endings = ['deb', 'rpm'], files, build = SCRIPT, ...more } = {}) {
  const packaged = {
    summary: 'An app',
    maintainer: 'Releases <releases@example.invalid>',
    user: 'app',
    command: 'bin/serve',
    folder: { to: '/var/lib/app', owner: 'app', mode: '750' },
    to: endings.map(fileOf),
    ...more,
  };
  project.configure({
    sandbox: '',
    installPrefix: '/opt/app',
    environment: { version: '2' },
    sources: project.exists('root.tar') ? [{ name: 'system', url: 'root.tar' }] : [],
    builds: [{ name: 'app', files, build, package: packaged, test: tests }],
  });
}

/** What an rpm needs of a system that rpm has not installed. */
function providesRpm(project) {
  project.write({
    '../base.spec': `Name: base\nVersion: 1\nRelease: 1\nSummary: s\nLicense: MIT\nBuildArch: noarch
Provides: /bin/sh /usr/sbin/useradd /usr/sbin/groupadd\n%description\nd\n%files\n`,
  });
  project.sh(`rpmbuild --quiet -bb --define "_topdir $HOME/rpm" --define "_dbpath $HOME/db" ../base.spec 2>&1
    cp ~/rpm/RPMS/noarch/*.rpm base.rpm`);
}

const testsIn = (project) => project.json(`${RELEASE}/release.json`).tests;

describe.skipIf(!has('bwrap', 'cc', 'rpmbuild', 'owners'))('a test that installs a package', () => {
  test.for(SUBUID_CASES)(
    'has its user and owners, or says that it has not (subuid: %s)',
    async (hasRange, { project }) => {
      installRoot(project);
      providesRpm(project);
      const asApp = 'setpriv --reuid app --regid app --clear-groups';
      const installed = `test "$(serve)" = 'app 2'; test $(id -u) = 0; [[ $PATH != */opt/app* ]]; echo spoilt > /etc/marker
      ${hasRange ? `test $(stat -c %U /var/lib/app) = app; ${asApp} mkdir /var/lib/app/data /tmp/data` : ''}
      if ${asApp} ${hasRange ? 'touch /etc/file' : 'true'}; then exit 1; fi`;
      const inImage = `test "$(hello) $(id -un) $HOME" = 'app 2 app /var/lib/app'; test $PATH = /opt/app/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
      mkdir /var/lib/app/data here; echo fine > /dev/stderr
      if touch /etc/file || touch $prefix/bin/serve/x || echo > $prefix/bin/serve; then exit 1; fi`;
      const tests = [
        { name: 'deb', install: fileOf('deb'), image: 'system', script: `grep small /etc/marker; ${installed}` },
        {
          name: 'rpm',
          install: ['base.rpm', fileOf('rpm')],
          image: 'system',
          script: `grep small /etc/marker; ${installed}`,
        },
        { name: 'image', install: fileOf('oci.tar'), script: inImage },
      ];
      configure(project, tests, { endings: ['deb', 'rpm', 'oci.tar'], base: 'system', files: 'base.rpm' });
      const run = await runWithSubuids(project, hasRange);
      expect(run).toSucceed();
      expect(run.all.includes('but not its owners')).toBe(!hasRange);
      expect(testsIn(project).map(({ result, owners }) => [result, owners])).toEqual(
        tests.map(() => ['passed', hasRange ? undefined : 'untested']),
      );

      // The system's program of the same name, and a failure that leaves files of another user.
      tests[0].script = 'timeout 5 hello';
      tests[2].script = 'mkdir -m 700 /var/lib/app/data here; touch /var/lib/app/data/file here/file\nfalse';
      configure(project, [tests[0], tests[2]], { endings: ['deb', 'oci.tar'], base: 'system' });
      expect(await runWithSubuids(project, hasRange, '-k')).toFailWith(
        "has not installed it on its PATH; for the system's, write /usr/bin/hello",
        `build.config:${project.read('build.config').split('\n').indexOf('false') + 1}`,
      );
      expect(await runWithSubuids(project, hasRange, 'distclean')).toSucceed();
      expect(project.exists('builder')).toBe(false);
    },
  );

  test('runs in an image that has no shell', async ({ project }) => {
    const script = `test "$(serve) $UID" = 'static 10001'; echo > /var/lib/app/data; if type cat || echo > /etc/passwd; then exit 1; fi`;
    const build = `mkdir $prefix/bin; echo 'int puts(const char *); int main() { puts("static"); }' | cc -static -xc -o $prefix/bin/serve -`;
    configure(project, { install: fileOf('oci.tar'), script }, { endings: ['oci.tar'], build });
    expect(await runWithSubuids(project, SUBUID_CASES[0])).toSucceed();
    expect(testsIn(project)).toMatchObject([{ result: 'passed' }]);
  });

  test('upgrades from the last release, and fails where a customer would', async ({ project }) => {
    installRoot(project);
    providesRpm(project);
    configure(project, []);
    await project.stdoutOf('-D', 'version=1');
    project.sh(`mkdir old; cp ${RELEASE}/app.{deb,rpm} old`);
    const script = 'test "$(serve)" = "app $version"; test ! -e $prefix/lib64é/data';
    const tests = [
      { name: 'deb', install: ['old/app.deb', fileOf('deb')], image: 'system', script },
      { name: 'rpm', install: ['base.rpm', 'old/app.rpm', fileOf('rpm')], image: 'system', script },
    ];
    const files = ['old/*', 'base.rpm'];
    configure(project, tests, { files });
    await project.stdoutOf();
    expect(testsIn(project)[0].installed.map(({ path }) => path)).toEqual(['old/app.deb', 'app.deb']);
    expect(await project.run('-k', '-D', 'version=3')).toFailWith(
      'app.deb does not install: it has a link at /opt/app/lib64é, but dpkg keeps the folder',
      'app.rpm does not install',
    );
    expect(await project.run('-k', '-D', 'version=1-rc1')).toFailWith(
      /it is no upgrade, with 1~rc1\S* after 1/,
      'which is newer than',
    );

    const alone = tests.map((each) => ({ ...each, install: each.install.filter((name) => !name.startsWith('old')) }));
    configure(project, alone, { files, depends: 'absent' });
    expect(await project.run('-k')).toFailWith(
      'Package absent is not installed',
      'absent is needed by',
      'a test has no network',
    );
    configure(project, alone, { files, afterInstall: 'false' });
    expect(await project.run('-k')).toFailWith('app.deb does not install', 'app.rpm does not install');
    expect(project.exists(`${RELEASE}/release.json`)).toBe(false);
  });

  test('is refused without a system, and is untested for another processor', async ({ project }) => {
    installRoot(project);
    configure(project, [
      { install: fileOf('deb'), script: 'true' },
      { install: [fileOf('deb'), fileOf('rpm')], image: 'system', script: 'true' },
      { install: fileOf('oci.tar'), image: 'system', script: 'true' },
    ]);
    expect(await project.run('check')).toFailWith('this test has none', 'installs nothing else', 'remove <image>');

    const release = `mkdir -p root/DEBIAN
      printf 'Package: app\\nVersion: 1\\nArchitecture: s390x\\nMaintainer: m\\nDescription: d\\n' > root/DEBIAN/control
      dpkg-deb -Zgzip -b root $release/app.deb`;
    const tests = [
      { install: fileOf('deb'), image: 'system', script: 'false' },
      // As release 0.3.0 had it.
      { install: fileOf('deb'), script: 'test -f app.deb' },
    ];
    project.configure({
      sandbox: '',
      sources: [{ name: 'system', url: 'root.tar' }],
      builds: [{ name: 'app', release, test: tests }],
    });
    expect(await project.run()).toSucceed('could not be run: app.deb is for s390x', 'so the test gets only the files');
    expect(testsIn(project).map(({ result }) => result)).toEqual(['untested', 'passed']);
  });
});
