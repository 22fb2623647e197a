import { expect } from 'vitest';
import { sha256, test } from '../../rig/project.js';
import { ran } from '../../rig/small-project.js';
import { patchOf } from '../../rig/xml.js';

const NOTICES = 'builder/release/app/NOTICES.txt';
const WRITE = '$writeLicenses($release/NOTICES.txt)';
const RULE = '='.repeat(78);
const heading = (title, license) => `\n${RULE}\n${title}\nLicence: ${license}\n${RULE}\n`;
const WHOLE = [
  'Licences of the sources in app\n',
  heading('low 4.5', 'MIT'),
  '\n--- COPYING ---\n\npatched terms\n',
  heading('own', 'not stated'),
  '\n--- LICENSE.md ---\n\nown terms\n',
].join('');

/** app needs mid, and that needs base, whose script spoils the licence in its tree. */
function stack(project, { low, app = WRITE } = {}) {
  if (!project.exists('low'))
    project.write({
      'low/COPYING': 'terms\n',
      'low/doc/terms.txt': 'more terms\n',
      'own/LICENSE.md': 'own terms',
      'own/license.c': 'code\n',
      'fixes/01.diff': patchOf('COPYING', 'terms', 'patched terms'),
    });
  project.configure({
    sources: [
      { name: 'own', url: 'own' },
      { name: 'low', url: 'low', version: '4.5', license: 'MIT', ...low },
    ],
    patches: [{ name: 'fixes', url: 'fixes', source: 'low', prefix: 1 }],
    builds: [
      { name: 'base', sources: 'low', build: 'echo base >> ran; echo spoilt > $low/COPYING; touch $low/NOTICE.o' },
      { name: 'mid', builds: 'base', release: 'echo mid >> ran' },
      { name: 'app', sources: 'own', builds: 'mid', build: 'rm $own/LICENSE.md', release: `echo app >> ran\n${app}` },
    ],
  });
}

function single(project, source = {}, rest = {}) {
  project.configure({
    sources: [{ name: 'lib', url: 'lib', ...source }],
    builds: [{ name: 'app', sources: 'lib', release: WRITE }],
    ...rest,
  });
}

test('the notices hold every source of the stack, as patched and before any script', async ({ project }) => {
  stack(project);
  expect(await project.run()).toSucceed();
  expect(project.read(NOTICES)).toBe(WHOLE);
  const manifest = project.json('builder/release/app/release.json');
  expect([manifest.sources[0].licenseFiles, manifest.neededSources[0].licenseFiles]).toEqual([
    [{ name: 'LICENSE.md', sha256: sha256('own terms') }],
    [{ name: 'COPYING', sha256: sha256('patched terms\n') }],
  ]);

  expect(await project.run('bundle', '-o', '../source.tar')).toSucceed();
  expect(JSON.parse(project.sh('tar xOf ../source.tar source-bundle/bundle.json')).formatVersion).toBe(3);
  const other = project.sibling('other');
  expect(await other.run('rebuild', '../source.tar')).toSucceed('identical: builder/release/app');
  expect(other.read('builder/release/app/release.json')).toBe(project.read('builder/release/app/release.json'));
});

test('needed builds that come from the cache, with no trees, are covered', async ({ project }) => {
  const incremental = (each) => each.run('--incremental', '--cache-dir', '../cache');
  stack(project, { app: '' });
  expect(await incremental(project)).toSucceed();
  const second = project.sibling('second');
  stack(second);
  expect(await incremental(second)).toSucceed();
  expect([ran(second), second.exists('builder/build/low'), second.read(NOTICES)]).toEqual([['app'], false, WHOLE]);

  expect(await incremental(second)).toSucceed();
  expect(ran(second)).toEqual([]);
  stack(second, { low: { licenseFile: 'doc/*.txt' } });
  expect(await second.run('why')).toSucceed('the list of licences of app changed');
  expect(await incremental(second)).toSucceed();
  expect(second.read(NOTICES)).toContain('patched terms\n\n--- doc/terms.txt ---\n\nmore terms\n');
});

test('a text keeps its bytes, in any encoding and at any size', async ({ project }) => {
  const bytes = Buffer.concat([
    Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)),
    Buffer.from(`\\c \\0101 %s $(exit 1) 'é' \x017 ${'long '.repeat(60_000)}\n`),
  ]);
  project.write({ 'lib/COPYING': bytes });
  single(project);
  expect(await project.run()).toSucceed();
  expect(project.read(NOTICES, null).subarray(-bytes.length).equals(bytes)).toBe(true);
});

test('texts are found in the top folder of a tarball, in LICENSES and at the <path>', async ({ project }) => {
  const names = ['COPYING.LIB', 'LICENCE', 'LICENSES/MIT.txt', 'NOTICE', 'README', 'license.txt', 'src/COPYING'];
  project.write(Object.fromEntries([...names, 'test/COPYING', 'notice.go'].map((name) => [`lib-1/${name}`, 'text\n'])));
  project.sh('ln -s README lib-1/COPYING; tar cf lib.tar lib-1');
  single(project, { url: 'lib.tar', path: 'lib-1/src', licenseFile: 'README' });
  expect(await project.run()).toSucceed();
  expect(project.read(NOTICES).match(/(?<=^--- ).*(?= ---$)/gm)).toEqual(['COPYING', ...names]);
});

test('a link out of the tree is not followed, and a source with no text draws a warning', async ({ project }) => {
  project.write({ 'lib/a': '', 'private.txt': 'not upstream\n' });
  project.sh('ln -s "$PWD/private.txt" lib/COPYING');
  single(project);
  expect(await project.run()).toSucceed('the notices leave out COPYING of lib', 'lib has no COPYING, LICENSE or');
  expect(project.read(NOTICES)).toMatch(/=\n\nThe source holds no licence text.\n$/);
});

test('mistakes are refused with their lines', async ({ project }) => {
  project.write({ 'lib/COPYING': '' });
  single(project, { licenseFile: 'doc/terms' });
  expect(await project.run()).toFailWith('doc/terms matches no file of lib', `:${project.lineOf('doc/terms')}`);
  single(project, { licenseFile: '../terms' });
  expect(await project.run('check')).toFailWith('<licenseFile> ../terms is not a path inside the tree');
  single(project, {}, { builds: [{ name: 'app', release: 'echo "$writeLicenses(x)"' }] });
  expect(await project.run('check')).toFailWith('$writeLicenses needs a file');
});

test('under -i a source that could not be made is marked', async ({ project }) => {
  stack(project);
  project.write({ 'fixes/01.diff': patchOf('COPYING', 'other', 'patched terms') });
  expect(await project.run('-i')).toSucceed();
  expect(project.read(NOTICES)).toContain(`${heading('low 4.5', 'MIT')}\nMISSING`);
});

test.for([
  ['variable', { environment: { writeLicenses: 'yes' } }, '', /^yes\n/],
  ['source', { sources: [{ name: 'writeLicenses', url: 'lib' }] }, '', /build\/writeLicenses\n/],
  ['shell variable', {}, 'writeLicenses=no', /^no\n/],
])('a %s named writeLicenses keeps its meaning', async ([, config, before, expected], { project }) => {
  project.write({ 'lib/a': '' });
  project.configure({ ...config, builds: [{ name: 'app', release: `${before}\necho $writeLicenses > out` }] });
  expect(await project.run()).toSucceed();
  expect(project.read('out')).toMatch(expected);
});

test('diff and forecast name the texts that changed, whatever the top folder is called', async ({ project }) => {
  project.write({ 'lib-1/COPYING': 'free\n', 'lib-1/NOTICE': 'same\n', 'lib-1/LICENSE.old': 'old\n' });
  project.write({ 'lib-2/COPYING': 'not free\n', 'lib-2/NOTICE': 'same\n', 'lib-2/LICENSE.new': 'new\n' });
  project.sh('tar cf lib-1.tar lib-1; tar cf lib-2.tar lib-2');
  single(project, { url: 'lib-$v.tar' }, { environment: { v: 1 } });
  expect(await project.run()).toSucceed();
  project.sh('cp -R builder/release/app old');
  expect(await project.stdoutOf('forecast', 'lib', '-D', 'v=2')).toContain(
    'licence text changed: COPYING\nlicence text added: LICENSE.new\nlicence text removed: LICENSE.old\n',
  );
  expect(await project.run('-D', 'v=2')).toSucceed();
  expect(await project.stdoutOf('diff', 'old', 'builder/release/app')).toContain(
    '## Licence texts\n\n- changed: `COPYING` (lib)\n- added: `LICENSE.new` (lib)\n- removed: `LICENSE.old` (lib)\n\n',
  );

  const { sources, ...manifest } = project.json('old/release.json');
  project.write({
    'early.json': JSON.stringify({ ...manifest, sources: [{ ...sources[0], licenseFiles: undefined }] }),
  });
  expect(await project.stdoutOf('diff', 'early.json', 'old/release.json')).toContain('Nothing has changed');
});

test('texts are found under their other usual names, and scripts of such names are not', async ({ project }) => {
  const texts = ['COPYRIGHT', 'Copyright', 'MIT-LICENSE.txt', 'UNLICENSE', 'bsd-license.md', 'doc/COPYING'];
  const others = ['update-copyright', 'copyright.c', 'doc/manual.txt', 'src/COPYING'];
  project.write(Object.fromEntries([...texts, ...others].map((name) => [`lib/${name}`, 'terms\n'])));
  project.configure({
    sources: [{ name: 'lib', url: 'lib' }],
    builds: [{ name: 'app', sources: 'lib', release: WRITE }],
  });
  expect(await project.run()).toSucceed();
  expect(project.read(NOTICES).match(/(?<=^--- ).*(?= ---$)/gm)).toEqual(texts);
});
