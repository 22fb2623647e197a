import { expect } from 'vitest';
import { COMMAND, test } from '../../rig/project.js';

const APP = 'builder/release/app';
const ORDINARY = 'cd $release; mkdir bin; touch plain bin/tool; chmod +x bin/tool';
const UNUSUAL = `${ORDINARY}; mkdir -p var/spool; touch key shared; chmod 600 key; chmod 664 shared; chmod 750 var`;

const underUmask = (project, umask, ...args) =>
  project.spawn('sh', ['-c', `umask ${umask}; exec "$@"`, 'sh', process.execPath, COMMAND, ...args]).done;

async function released(project, release, umask = '022') {
  project.configure({ builds: [{ name: 'app', release }] });
  expect(await underUmask(project, umask)).toSucceed();
  return project.json(`${APP}/release.json`);
}

/** `copy` makes the folder `copy` from `$APP`. */
async function verdictOf(project, copy) {
  project.sh(`rm -rf copy; umask 022; ${copy}`, { APP });
  const { status, stdout, stderr } = await project.run('verify', 'copy', '--json');
  return { status, stderr, ...JSON.parse(stdout) };
}

test('an ordinary release has one manifest under any usual umask, and in a setgid folder', async ({ project }) => {
  const manifest = await released(project, ORDINARY);
  expect(Object.keys(manifest).at(-1)).toBe('files');
  for (const umask of ['002', '077']) expect(await released(project, ORDINARY, umask)).toEqual(manifest);
  project.sh('rm -rf builder; chmod g+s .');
  expect(await released(project, ORDINARY)).toEqual(manifest);
});

test('verify names a changed mode and an empty folder that came or went', async ({ project }) => {
  expect(await released(project, `${UNUSUAL}; chmod 4755 bin/tool`)).toMatchObject({
    modes: { 'bin/tool': '4755', key: '600', shared: '664', var: '750' },
    emptyFolders: ['var/spool'],
  });
  expect(await verdictOf(project, 'cp -a $APP copy')).toMatchObject({ status: 0, stderr: '' });
  const edits = 'chmod 644 key; chmod o+w plain; chmod 755 var; rmdir var/spool; mkdir new';
  expect(await verdictOf(project, `cp -a $APP copy; cd copy; ${edits}`)).toMatchObject({
    status: 1,
    changed: ['key', 'plain', 'var/'],
    missing: ['var/spool/'],
    added: ['new/'],
  });
  expect(await verdictOf(project, 'cp -R $APP copy')).toMatchObject({ status: 1, otherMode: ['bin/tool'] });
  expect((await project.run('verify', 'copy')).stdout).toMatch(/bin\/tool \(only its mode\)\n.*cp -a/);
});

test('a copy under another umask verifies, and says what the umask took', async ({ project }) => {
  await released(project, UNUSUAL);
  const unpack = 'mkdir copy; tar cC $APP . | tar xC copy';
  for (const copy of ['cp -R $APP copy', 'umask 077; cp -R $APP copy', `umask 027; ${unpack} --no-same-permissions`]) {
    expect(await verdictOf(project, copy)).toMatchObject({ status: 0, stderr: expect.stringMatching(/umask.*shared/) });
    expect(await project.run('diff', APP, 'copy')).toSucceed('Nothing has changed');
  }
  expect(await verdictOf(project, `umask 077; ${unpack} -p`)).toMatchObject({ status: 0, stderr: '' });
});

test('diff compares modes and folders, unless one manifest is from before they were recorded', async ({ project }) => {
  const manifest = await released(project, ORDINARY);
  for (const version of ['0.1.0', '0.2.0'])
    project.write({ [version]: JSON.stringify({ ...manifest, tool: `buildcreator ${version}` }) });
  await released(project, `${ORDINARY}; chmod 4755 bin/tool; mkdir spool`);
  expect(await project.run('diff', '0.2.0', APP)).toSucceed('- changed: `bin/tool` (only mode)\n- added: `spool/`');
  expect(JSON.parse(await project.stdoutOf('diff', '0.1.0', APP, '--json')).files).toEqual([]);
});

test('rebuild compares every mode, even one that the umask could have given', async ({ project }) => {
  project.sh('touch ~/first');
  await released(project, `${ORDINARY}; if [ -e ~/first ]; then mkdir spool; else chmod 644 plain; fi`, '077');
  expect(await project.run('bundle', '-o', '../source.tar')).toSucceed();
  const run = await project.sibling('other').run('rebuild', '../source.tar');
  expect([run.status, run.stdout]).toEqual([
    1,
    expect.stringContaining('  plain: differs only in mode\n  spool/: removed\n'),
  ]);
});
