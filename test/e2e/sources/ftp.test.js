import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { filesHolding, prepareLib, RELEASE_TREE, releaseIn } from '../../rig/downloads.js';
import { serveFtp } from '../../rig/ftp-server.js';
import { has, sha256, test } from '../../rig/project.js';

/** The first transfer sends 20,000 bytes, and is reported as a success. */
const CUTS_FIRST_TRANSFER = `
whole = Handler.ftp_RETR
def part(self, file):
    Handler.ftp_RETR = whole
    self.push_dtp_data(open(file, 'rb').read(20000), cmd='RETR')
Handler.ftp_RETR = part`;

describe.skipIf(!has('ftp'))('ftp', () => {
  test('an archive is downloaded with its time and expanded, under the type file too', async ({ project }) => {
    const tgz = releaseIn(project);
    const { url, dir } = await serveFtp(project, { 'pub/lib 1.0.tar.gz': tgz });
    fs.utimesSync(`${dir}/pub/lib 1.0.tar.gz`, 1e9, 1e9);
    expect(await prepareLib(project, { url: `${url}/pub/lib%201.0.tar.gz`, sha256: sha256(tgz) })).toSucceed();
    expect(fs.statSync(project.path('builder/src/lib/lib 1.0.tar.gz')).mtimeMs).toBe(1e12);
    expect(project.tree('builder/build/lib')).toEqual(RELEASE_TREE);
  });

  test.for([
    ['a modern', []],
    ['an old', ['MLSD', 'MLST', 'FEAT', 'EPSV', 'SIZE', 'MDTM', 'REST', 'OPTS']],
  ])('the listing of %s server gives its files and no sub-folders', async ([, without], { project }) => {
    const files = { '100% #1; a.txt': 'odd\r\n', 'café.txt': 'tea\n', empty: '' };
    const served = Object.entries({ ...files, 'old/b.txt': '' }).map(([name, text]) => [`pub/${name}`, text]);
    const { url, dir } = await serveFtp(project, Object.fromEntries(served), { without });
    project.sh('cd "$dir/pub"; ln -s old linked; ln -s café.txt latest', { dir });
    expect(await prepareLib(project, { type: 'ftp', url: `${url}/pub` })).toSucceed();
    expect(project.tree('builder/src/lib')).toEqual({ ...files, latest: 'tea\n' });
  });

  test('a login comes from the URL or ~/.netrc, and is never shown', async ({ project }) => {
    const login = { user: 'builder', password: 'open-sesame' };
    const { url } = await serveFtp(project, { 'a.txt': 'one', 'b.txt': 'two' }, { login });
    expect(await prepareLib(project, { url: `${url}/a.txt` })).toFailWith('530', '~/.netrc');
    const run = await prepareLib(project, { url: `${url.replace('://', '://builder:open-sesame@')}/a.txt` }, '-d');
    expect(run).toSucceed();
    expect(run.all).not.toContain('open-sesame');
    expect(filesHolding(project, 'open-sesame')).toEqual([]);
    project.write({ [`${project.home}/.netrc`]: 'machine 127.0.0.1 login builder password open-sesame' });
    expect(await prepareLib(project, { url: `${url.replace('://', '://builder@')}/b.txt` })).toSucceed();
  });

  test.for([
    ['resumes', [], ['REST 20000']],
    ['starts again where the server cannot resume', ['REST'], ['REST 20000']],
    ['starts again where the file may have changed', ['MDTM'], []],
  ])('a transfer that is cut short %s', async ([, without, resumes], { project }) => {
    const data = randomBytes(60_000);
    const { url, commands } = await serveFtp(project, { 'a.bin': data }, { without, python: CUTS_FIRST_TRANSFER });
    expect(await prepareLib(project, { url: `${url}/a.bin` })).toSucceed('ended early');
    expect(sha256(project.read('builder/src/lib/a.bin', null))).toBe(sha256(data));
    expect(commands().filter((line) => line.startsWith('REST'))).toEqual(resumes);
  });

  test('a server that falls silent is tried again after --timeout', async ({ project }) => {
    const python = `whole = Handler.ftp_RETR\nHandler.ftp_RETR = lambda *_: setattr(Handler, 'ftp_RETR', whole)`;
    const { url } = await serveFtp(project, { 'a.txt': 'one' }, { python });
    expect(await prepareLib(project, { url: `${url}/a.txt` }, '--timeout', '1')).toSucceed('sent nothing for');
    expect(project.read('builder/src/lib/a.txt')).toBe('one');
  });

  test('a missing file is not retried', async ({ project }) => {
    const { url, commands } = await serveFtp(project);
    expect(await prepareLib(project, { url: `${url}/a.txt` })).toFailWith('550');
    expect(commands().filter((line) => line.startsWith('RETR'))).toHaveLength(1);
  });
});
