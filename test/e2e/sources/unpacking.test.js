import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect } from 'vitest';
import { paxOf, tarMember, tarOf, zipOf } from '../../rig/archives.js';
import { prepareLib, RELEASE_TREE, releaseIn } from '../../rig/downloads.js';
import { serveHttp } from '../../rig/http-server.js';
import { DIST, has, test } from '../../rig/project.js';

const LONG = 'long-name-'.repeat(12);
const AWKWARD_TREE = `mkdir -p top/{bin,empty,closed/inner} top/${LONG}; cd top
  echo run > bin/run; chmod 755 bin/run; echo secret > private; chmod 600 private
  echo far > ${LONG}/${LONG}.txt; echo tea > 'café 茶.txt'; echo dash > ./-n; echo kept > closed/inner/a.txt
  ln bin/run hard; ln -s ../private bin/up; ln -s ${LONG}/${LONG}.txt long; ln -s absent dangling
  find . -exec touch -h -d '2008-09-01 12:00:00' {} +; chmod 555 closed/inner closed; cd ..`;

/** Kind, mode, owner, hard links, target, time and content of all under a folder. */
const factsOf = (project, folder) =>
  project.sh(`cd ${folder}; find . -mindepth 1 \\( -type l -printf '%p %l\\n' -o -printf '%p %y %m %U %n %Ts\\n' \\) | sort | cat -v
    find . -type f -exec cksum {} + | sort | cat -v`);

/** Prepares each file as a source of that name. */
function prepareAll(project, files, source = {}) {
  project.configure({ sources: files.map((file) => ({ name: file, url: file, ...source })) });
  return project.run('prepare', '-k');
}

describe.skipIf(!has('xz', 'bzip2', 'zstd', 'zip', 'unzip'))('real archives', () => {
  test('every kind of tar gives what GNU tar gives, owned by the user', async ({ project }) => {
    const formats = {
      'a.tar': 'gnu',
      'a.tar.gz': 'pax',
      'a.tgz': 'oldgnu',
      'a.tar.bz2': 'gnu',
      'a.tar.xz': 'pax',
      'a.tar.zst': 'gnu',
    };
    project.sh(`${AWKWARD_TREE}; echo old > top/$'caf\\xe9'; truncate -s 2M top/sparse; echo end >> top/sparse`);
    for (const [file, format] of Object.entries(formats))
      project.sh(`tar caf ${file} --format=${format} --sparse --owner=4321 --group=4321 top`);
    project.sh(
      'cp a.tar.xz misnamed.tar.gz; mkdir expected; tar xf a.tar --no-same-owner --no-same-permissions -C expected',
    );
    const files = [...Object.keys(formats), 'misnamed.tar.gz'];
    expect(await prepareAll(project, files)).toSucceed();
    for (const file of files) expect(factsOf(project, `builder/build/${file}`)).toBe(factsOf(project, 'expected'));
  });

  test('a zip gives what unzip gives', async ({ project }) => {
    project.sh(`${AWKWARD_TREE}; zip -qry a.zip top; zip -qry -fz wide.zip top
      unzip -q a.zip -d expected
      # Some builds of zip cannot write a link to a pipe.
      zip -qr - top/closed top/private top/bin/run | cat > streamed.zip`);
    const files = ['a.zip', 'wide.zip'];
    expect(await prepareAll(project, ['streamed.zip'])).toSucceed();
    project.sh('unzip -q streamed.zip -d streamed');
    expect(project.tree('builder/build/streamed.zip')).toEqual(project.tree('streamed'));
    expect(await prepareAll(project, files)).toSucceed();
    for (const file of files) expect(factsOf(project, `builder/build/${file}`)).toBe(factsOf(project, 'expected'));
  });

  test('names in a zip from Windows or from an old Unix come out right', async ({ project }) => {
    project.write({
      'windows.zip': zipOf([{ path: 'top\\a.txt' }, { path: Buffer.from('caf\x82', 'latin1') }], { host: 0 }),
      'unix.zip': zipOf([{ path: Buffer.from('caf\xe9/a\\b', 'latin1') }]),
    });
    expect(await prepareAll(project, ['windows.zip', 'unix.zip'])).toSucceed();
    expect(project.tree('builder/build/windows.zip')).toEqual({ café: '', 'top/': '', 'top/a.txt': '' });
    expect(project.sh('cd builder/build/unix.zip; find . -type f | cat -v')).toBe('./cafM-i/a\\b\n');
  });

  test('one that is cut short or corrupt is an error, and leaves no tree', async ({ project }) => {
    project.write({ 'top/a.bin': randomBytes(40_000), 'top/b.bin': randomBytes(40_000) });
    project.sh('for end in "" .gz .bz2 .xz .zst; do tar caf a.tar$end --sort=name top; done; zip -qr0 a.zip top');
    const changed = (file, change) => {
      const bytes = project.read(file, null);
      change(bytes);
      return bytes;
    };
    const secondHeader = 512 + 512 + 40_448;
    const damaged = {
      'empty.tar.gz': '',
      'between-members.tar': project.read('a.tar', null).subarray(0, secondHeader),
      'header.tar': changed('a.tar', (bytes) => (bytes[secondHeader + 5] ^= 1)),
      'wiped-header.tar': changed('a.tar', (bytes) => bytes.fill(0, 512, 4096)),
      'no-checksum.tar.gz': project.read('a.tar.gz', null).subarray(0, -4),
      'name.zip': changed('a.zip', (bytes) => (bytes[bytes.lastIndexOf('a.bin')] ^= 2)),
      'count.zip': changed('a.zip', (bytes) => bytes.fill(Buffer.of(1, 0), bytes.length - 14, bytes.length - 10)),
      'link.zip': zipOf([{ path: 'link', type: '2', target: 'a\0b' }]),
    };
    for (const end of ['tar', 'tar.gz', 'tar.bz2', 'tar.xz', 'tar.zst', 'zip']) {
      damaged[`cut.${end}`] = project.read(`a.${end}`, null).subarray(0, 60_000);
      if (end !== 'tar') damaged[`flipped.${end}`] = changed(`a.${end}`, (bytes) => (bytes[60_000] ^= 1));
    }
    project.write(damaged);
    const files = Object.keys(damaged);
    expect(await prepareAll(project, files)).toFailWith(...files.map((file) => `${file} is truncated or corrupt`));
    expect(files.filter((file) => project.exists(`builder/build/${file}`))).toEqual([]);
  });

  test('an encrypted zip is refused', async ({ project }) => {
    project.sh('echo one > a.txt; zip -q -P sesame a.zip a.txt');
    expect(await prepareAll(project, ['a.zip'])).toFailWith('a.txt in a.zip is encrypted');
  });

  test('a user who is not root can prepare and clean read-only folders', async ({ project }) => {
    project.sh(
      `${AWKWARD_TREE}; chmod 555 top; tar czf a.tgz top; zip -qry a.zip top; mkdir both; cp a.tgz a.zip both
      cp -R "$DIST" ../dist; echo '{"type": "module"}' > ../dist/package.json; cp "$NODE" ../node`,
      { DIST, NODE: process.execPath },
    );
    const sources = ['a.tgz', 'a.zip', 'top', 'both'].map((name) => ({
      name,
      url: name,
      strip: name === 'top' ? 0 : 1,
    }));
    project.configure({ sources });
    const user = process.getuid() === 0 ? { uid: 4321, gid: 4321 } : {};
    if (user.uid) project.sh('chown -R 4321:4321 ..');
    const run = (target) => project.spawn(project.path('../node'), ['../dist/buildcreator.cjs', target], user).done;
    expect(await run('prepare')).toSucceed();
    for (const { name } of sources)
      expect(fs.statSync(project.path(`builder/build/${name}/closed`)).mode & 0o777).toBe(0o555);
    expect(await run('prepare')).toSucceed();
    expect(await run('clean')).toSucceed();
    expect(project.sh('find builder -name closed')).toBe('builder/src/top/closed\n');
    expect(await run('distclean')).toSucceed();
    expect(project.sh('find . -path "./builder/*" -name closed')).toBe('');
  });
});

test('a compressed tar whose end is missing, or comes early, draws a warning', async ({ project }) => {
  const [a, b] = [{ path: 'a.txt' }, { path: 'b.txt' }];
  project.write({
    'unended.tgz': gzipSync(tarMember(a)),
    'joined.tgz': gzipSync(Buffer.concat([tarOf([a]), tarOf([b])])),
  });
  const run = await prepareAll(project, ['unended.tgz', 'joined.tgz']);
  expect(run).toSucceed('unended.tgz has no end-of-archive block', 'joined.tgz has members after');
  expect(project.list('builder/build/joined.tgz')).toEqual(['a.txt']);
});

describe('an entry that would land outside the tree', () => {
  const link = (path, target) => ({ path, type: '2', target });

  test('is refused, by name or through a link, with nothing written', async ({ project }) => {
    const victim = project.sibling('victim');
    victim.write({ 'kept.txt': 'kept' });
    const climb = '../../../../../victim';
    const either = {
      climbing: [{ path: `${climb}/new.txt` }],
      absolute: [{ path: `${victim.dir}/new.txt` }],
      'absolute-link': [link('out', victim.dir), { path: 'out/new.txt' }],
      'climbing-link': [link('out', climb), { path: './out//kept.txt' }],
      chain: [link('here', '.'), link('here/out', climb), link('via', 'out'), { path: 'via/new.txt' }],
      'folder-on-link': [link('out', victim.dir), { path: 'out', type: '5', mode: 0o700 }],
    };
    const tarOnly = {
      'hard-link': [{ path: 'hard', type: '1', target: `${victim.dir}/kept.txt` }],
      'hard-link-to-link': [link('out', climb), { path: 'twin', type: '1', target: 'out' }, { path: 'twin/new.txt' }],
      'long-name': [{ path: 'long', type: 'L', content: `${climb}/new.txt` }, { path: 'harmless' }],
      'pax-name': [{ path: 'pax', type: 'x', content: paxOf({ path: `${climb}/new.txt` }) }, { path: 'harmless' }],
      device: [{ path: 'null', type: '3' }],
    };
    const files = Object.fromEntries([
      ...Object.entries({ ...either, ...tarOnly }).map(([name, members]) => [`${name}.tar`, tarOf(members)]),
      ...Object.entries(either).map(([name, members]) => [`${name}.zip`, zipOf(members)]),
    ]);
    project.write(files);
    const names = Object.keys(files);
    expect(await prepareAll(project, names)).toFailWith(...names.map((name) => `error: ${name} is refused`));
    expect(victim.tree('.')).toEqual({ 'kept.txt': 'kept' });
  });

  test('nor does a link that is turned later carry a mode outside', async ({ project }) => {
    const victim = project.sibling('victim');
    victim.sh('mkdir -m 755 sub');
    const members = [{ path: 'real', type: '5' }, link('l', 'real'), { path: 'l/sub', type: '5', mode: 0o700 }];
    project.write({ 'a.zip': zipOf([...members, link('l', victim.dir)]) });
    expect(await prepareAll(project, ['a.zip'])).toSucceed('holds l twice');
    expect(victim.sh('stat -c %a sub')).toBe('755\n');
  });

  test("nor does one archive write through another's link", async ({ project }) => {
    const victim = project.sibling('victim');
    project.write({ 'lib/1.tar': tarOf([link('out', victim.dir)]), 'lib/2.tar': tarOf([{ path: 'out/new.txt' }]) });
    expect(await prepareLib(project, { url: 'lib' })).toFailWith('out is a folder in one part');
    expect(victim.list('.')).toEqual([]);
  });
});

test('an archive that unpacks to too much is refused, unless <maxSize> allows it', async ({ project }) => {
  project.sh('truncate -s 1025M huge; tar czSf huge.tgz huge; head -c 2M /dev/zero > some; tar czf some.tgz some');
  expect(await prepareLib(project, { url: 'huge.tgz' })).toFailWith('unpacks to more than', '<maxSize>');
  expect(await prepareLib(project, { url: 'some.tgz' })).toSucceed();
  project.write({ 'some.zip': zipOf([{ path: 'some', content: Buffer.alloc(2 << 20) }]) });
  expect(await prepareAll(project, ['some.tgz', 'some.zip'], { maxSize: '1M' })).toFailWith(
    'some.tgz unpacks',
    'some.zip unpacks',
  );
  expect(await prepareLib(project, { url: 'huge.tgz', maxSize: '2G' })).toSucceed();
  expect(fs.statSync(project.path('builder/build/lib/huge')).size).toBe(1025 << 20);
});

describe('the layout of a tree', () => {
  test('what macOS leaves beside the top folder is dropped', async ({ project }) => {
    const members = ['top/src/a.txt', '__MACOSX/top/._src', '.DS_Store', '._top'].map((path) => ({ path }));
    project.write({ 'a.zip': zipOf(members), 'a.tar': tarOf(members) });
    expect(await prepareAll(project, ['a.zip', 'a.tar'], { strip: 1, path: 'src' })).toSucceed();
    expect(project.tree('builder/build/a.zip')).toEqual({ 'src/': '', 'src/a.txt': '' });
    expect(await prepareLib(project, { url: 'a.tar' })).toSucceed();
    expect(project.list('builder/build/lib')).toEqual(['top']);
  });

  test('<strip> never drops a file, and a missing <path> lists what is there', async ({ project }) => {
    project.write({ 'a.tar': tarOf([{ path: './top/README' }, { path: './top/src/a.txt' }]) });
    expect(await prepareLib(project, { url: 'a.tar', strip: 2 })).toFailWith('<strip> is 2', 'README');
    expect(await prepareLib(project, { url: 'a.tar', path: 'top/source' })).toFailWith('top/source', 'README', 'src');
  });

  test('only archives at the top are expanded, by their names, unless <extract> says otherwise', async ({
    project,
  }) => {
    const [tgz, jar] = [releaseIn(project), zipOf([{ path: 'Main.class' }])];
    project.write({ 'lib/a.tgz': tgz, 'lib/deep/b.tgz': tgz, 'lib/c.jar': jar, 'lib/blob': tgz });
    const { url } = await serveHttp({ '*': jar });
    const sources = [
      { name: 'folder', url: 'lib' },
      { name: 'packed', url: 'lib/a.tgz', extract: false },
      { name: 'wheel', url: `${url}/c.whl` },
      { name: 'opened', url: 'lib/c.jar', extract: true },
    ];
    project.configure({ sources });
    expect(await project.run('prepare')).toSucceed();
    const built = sources.map(({ name }) => project.list(`builder/build/${name}`).join(' '));
    expect(built).toEqual(['blob c.jar deep lib-1.0', 'a.tgz', 'c.whl', 'Main.class']);
    expect(project.tree('builder/build/folder')).toMatchObject(RELEASE_TREE);
    expect(project.list('builder/build/folder/deep')).toEqual(['b.tgz']);
    expect(await prepareLib(project, { url: 'build.config', extract: true })).toFailWith('holds no archive');
  });

  test('a folder keeps its structure, modes, links and times', async ({ project }) => {
    project.sh(AWKWARD_TREE);
    expect(await prepareLib(project, { url: 'top' })).toSucceed();
    // No pin covers a hard link, so each name becomes a file of its own.
    expect(factsOf(project, 'builder/build/lib')).toBe(
      factsOf(project, 'top').replaceAll(/ f (\d+ \d+) 2 /g, ' f $1 1 '),
    );
  });

  test.for(['builder', 'out/deep/work'])(
    'a source of . does not take in the workspace %s',
    async (root, { project }) => {
      project.write({ '.hidden': '', 'out/kept.txt': '' });
      project.configure({ environment: { root }, sources: [{ name: 'lib', url: '.' }] });
      expect(await project.run('prepare')).toSucceed();
      project.write({ 'new.txt': '' });
      expect(await project.run('prepare')).toSucceed();
      const files = Object.keys(project.tree(`${root}/build/lib`)).filter((path) => !path.endsWith('/'));
      expect(files).toEqual(['.hidden', 'build.config', 'new.txt', 'out/kept.txt']);
    },
  );
});
