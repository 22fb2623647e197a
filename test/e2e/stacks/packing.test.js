import { expect } from 'vitest';
import { writeLinkedStack } from '../../rig/linked-stack.js';
import { COMMAND, has, test, TOP } from '../../rig/project.js';
import { redoneBy } from '../../rig/stack.js';

test.runIf(has('bwrap'))(
  'modes and hard links last through the prefix, the cache and a bundle',
  async ({ project }) => {
    const options = { env: { BUILDCREATOR_CACHE_DIR: project.path('../cache') } };
    writeLinkedStack(project);
    expect(await project.run('--incremental', options)).toSucceed();
    expect(
      project.sh("tar -tvf builder/release/app/app.tar | awk '{ $2 = $3 = $4 = $5 = \"\"; print }' | tr -s ' '"),
    ).toBe(
      `drwxr-xr-x app/
-rwsr-xr-x app/a
hrwsr-xr-x app/b link to app/a
-rw------- app/c
hrw------- app/d link to app/c
-rw-r--r-- app/e
-rw-r--r-- app/f
-rw-r--r-- app/one
-rw-r--r-- app/perl
drwxr-xr-x app/pod/
drwxrwxrwt app/spool/
-rw-r--r-- app/two
`,
    );
    const first = project.read('builder/release/app/app.tar', 'hex');
    // A copy of the workspace that has lost its links is not packed as it is.
    project.sh('cp -R --preserve=mode,timestamps builder copy; rm -r builder; mv copy builder');
    writeLinkedStack(project, '$release/other.tar');
    expect(await redoneBy(project, '--incremental', options)).toEqual([]);
    expect(project.read('builder/release/app/other.tar', 'hex')).toBe(first);
    expect(await project.run('bundle', 'app', '-o', '../b.tar')).toSucceed();
    expect(await project.sibling('other').run('rebuild', '../b.tar')).toSucceed('identical: builder/release/app');
  },
);

test('outside the sandbox, a mode that is dropped is named', async ({ project }) => {
  const release = 'mkdir $release/d; cd $release/d; touch key plain tool; chmod 4755 tool; chmod 640 key';
  project.configure({ builds: [{ name: 'app', release, archive: { from: '$release/d', to: '$release/d.tar' } }] });
  expect(await project.run()).toSucceed(
    /d.tar has only the modes 644 and 755, and not those of key \(640\), tool \(4755\)\n/,
  );
});

test.runIf(has('javac'))('a jar has its contents at the top, and its manifest first', async ({ project }) => {
  project.write({ 'in/A.txt': 'a', 'in/META-INF/INDEX': '', 'in/META-INF/MANIFEST.MF': 'Manifest-Version: 1.0\n' });
  project.configure({ builds: [{ name: 'app', archive: { from: 'in', to: '$release/a.jar' } }] });
  expect(await project.run()).toSucceed();
  expect(project.sh('jar t <builder/release/app/a.jar')).toBe(
    'META-INF/\nMETA-INF/MANIFEST.MF\nA.txt\nMETA-INF/INDEX\n',
  );
  project.sh('ln -s A.txt in/link');
  expect(await project.run()).toFailWith('link is a link');
});

test.runIf(has('bwrap'))(
  "no umask or setgid folder of the caller's reaches an archive, also under --no-sandbox",
  async ({ project }) => {
    const archive = { from: '$release', to: '$release/all.tar' };
    project.configure({
      sandbox: {},
      builds: [{ name: 'app', script: 'mkdir $release/d; touch $release/d/f', archive }],
    });
    const packed = [
      'umask 022; "$@"',
      'rm -r builder; chmod g+s .; umask 077; "$@"',
      'rm -r builder; umask 077; "$@" --no-sandbox',
    ].map((line) =>
      project.sh(`set -- '${process.execPath}' '${COMMAND}'; { ${line}; } >&2; tar -tvf builder/release/app/all.tar`),
    );
    expect(packed).toEqual(Array(3).fill(expect.stringMatching(/^drwxr-xr-x .*\ndrwxr-xr-x .*\n-rw-r--r-- .*\n$/)));
  },
);

// It has a cross compiler, a hard link, a setuid script for /build/sh, a link into /build, and perllocal.pod.
test.runIf(has('bwrap'))(
  'a bundle of release 0.2.0 rebuilds with the packing of its day, and no audit',
  async ({ project }) => {
    expect(await project.run('rebuild', `${TOP}/test/samples/0.2.0/unaudited.tar.gz`)).toSucceed(
      'identical: builder/release/app',
    );
    expect(await project.run()).toFailWith('/opt/app/link is a link to');
  },
);

test.skipIf(!has('bwrap'))('the bundle of an archive with a hard link is of version 3', async ({ project }) => {
  const archive = { from: '$prefix', to: '$release/app.tar' };
  project.configure({
    sandbox: {},
    installPrefix: '/opt/app',
    builds: [{ name: 'app', script: 'cd $prefix; echo 1 >a; ln a b', archive }],
  });
  expect(await project.run()).toSucceed();
  expect(await project.run('bundle', '-o', '../b.tar')).toSucceed();
  expect(JSON.parse(project.sh('tar xOf ../b.tar source-bundle/bundle.json')).formatVersion).toBe(3);
});
