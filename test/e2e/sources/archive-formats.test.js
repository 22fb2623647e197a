import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { describe, expect } from 'vitest';
import { tarOf, zipOf } from '../../rig/archives.js';
import { prepareLib } from '../../rig/downloads.js';
import { serveHttp } from '../../rig/http-server.js';
import { has, test } from '../../rig/project.js';

const TREE = `mkdir -p top/{bin,empty}; seq 20000 > top/numbers_1; echo run > top/bin/run; chmod 750 top/bin/run
  : > top/nothing; echo tea > 'top/café 茶.txt'; ln -s bin/run top/link
  find top -exec touch -h -d '2008-09-01 12:00:00 UTC' {} +`;

const factsOf = (project, folder) =>
  project.sh(`cd '${folder}'; find . -mindepth 1 \\( -type l -printf '%p %l\\n' -o -printf '%p %y %m %Ts\\n' \\) | sort
    find . -type f -exec cksum {} + | sort`);

function prepareAll(project, files, source = {}, env = {}) {
  project.configure({ sources: files.map((file) => ({ name: file, url: file, ...source })) });
  return project.run('prepare', '-k', { env });
}

describe.skipIf(!has('lzip', 'lzop', 'compress', 'xz', '7z', 'bzip2'))('formats that are unpacked on request', () => {
  const TARS = ['a.tar.lz', 'a.tar.lzma', 'a.tar.lzo', 'a.tar.Z', 'a.tlz', 'a.taz', 'a.taZ', 'a.tz2'];
  const FILES = [...TARS, 'a.7z'];
  const pack = (project) =>
    project.sh(`${TREE}; for file in ${TARS.join(' ')}; do tar caf $file top; done; 7z a -snl a.7z top`);

  test('under <strip> or <extract> each gives the tree that was packed', async ({ project }) => {
    pack(project);
    expect(await prepareAll(project, FILES, { strip: 1 }, { TZ: 'Asia/Tokyo' })).toSucceed();
    for (const file of FILES) expect(factsOf(project, `builder/build/${file}`)).toBe(factsOf(project, 'top'));
    expect(await prepareAll(project, FILES, { extract: true })).toSucceed();
    for (const file of FILES) expect(factsOf(project, `builder/build/${file}/top`)).toBe(factsOf(project, 'top'));
  });

  test('otherwise each stays packed, with a warning that <extract>false</extract> ends', async ({ project }) => {
    pack(project);
    expect(await prepareAll(project, FILES)).toSucceed(...FILES.map((file) => `holds ${file}, which is unpacked only`));
    expect(FILES.flatMap((file) => project.list(`builder/build/${file}`))).toEqual(FILES);
    expect((await prepareAll(project, FILES, { extract: false })).stderr).toBe('');
  });

  test('a download whose name gives no type follows the same rule', async ({ project }) => {
    pack(project);
    const { url } = await serveHttp({ '*': project.read('a.tar.lz', null) });
    expect(await prepareLib(project, { url: `${url}/download` })).toSucceed('unpacked only on request');
    expect(await prepareLib(project, { url: `${url}/download`, strip: 1 })).toSucceed();
    expect(project.tree('builder/build/lib')).toEqual(project.tree('top'));
  });

  test('one that is cut short or corrupt is an error', async ({ project }) => {
    project.write({ 'top/random': randomBytes(60_000).toString('hex') });
    pack(project);
    const damaged = Object.fromEntries(
      FILES.map((file) => [`cut-${file}`, project.read(file, null).subarray(0, 30_000)]),
    );
    for (const file of ['a.tar.lz', 'a.tar.lzo', 'a.7z'])
      (damaged[`flipped-${file}`] = project.read(file, null))[30_000] ^= 1;
    project.write(damaged);
    // compress has no checksum, so a tar that stops between two members has been cut.
    project.sh(
      'tar cf - top/bin/run | dd bs=1024 count=1 iflag=fullblock status=none | compress > unended.tar.Z || [ -s unended.tar.Z ]',
    );
    const files = [...Object.keys(damaged), 'unended.tar.Z'];
    expect(await prepareAll(project, files, { extract: true })).toFailWith(
      ...files.map((file) => `${file} is truncated or corrupt`),
    );
    expect(files.filter((file) => project.exists(`builder/build/${file}`))).toEqual([]);
  });

  test('a 7z that is encrypted, too large, oddly named or unsafe is refused', async ({ project }) => {
    project.sh(`seq 9000 > a; 7z a -psesame content.7z a; 7z a -psesame -mhe index.7z a; 7z a large.7z a
      mkdir sub; touch sub/$'two\\nlines'; 7z a break.7z sub
      echo x > b; ln -s .. out; 7z a -snl link.7z out; 7z a link.7z b; 7z rn link.7z b out/b`);
    const files = ['content.7z', 'index.7z', 'large.7z', 'break.7z', 'link.7z'];
    expect(await prepareAll(project, files, { extract: true, maxSize: '10K' })).toFailWith(
      'a in content.7z is encrypted',
      'index.7z is encrypted',
      'large.7z unpacks to more than',
      'has a line break in its name',
      'link.7z is refused',
    );
  });

  test('under <extract> a single compressed file is decompressed, as gunzip does it', async ({ project }) => {
    const programs = { gz: 'gzip', bz2: 'bzip2', xz: 'xz', lz: 'lzip', lzma: 'lzma', lzo: 'lzop', Z: 'compress' };
    project.sh('mkdir expected; seq 9000 > expected/tool; chmod 755 expected/tool; touch -d 2008-09-01 expected/tool');
    for (const [ending, program] of Object.entries(programs))
      project.sh(`cp -p expected/tool .; ${program} tool; rm -f tool; test -f tool.${ending}`);
    const files = Object.keys(programs).map((ending) => `tool.${ending}`);
    expect(await prepareAll(project, files, { extract: true })).toSucceed();
    for (const file of files) expect(factsOf(project, `builder/build/${file}`)).toBe(factsOf(project, 'expected'));
    expect(await prepareLib(project, { url: 'tool.gz', extract: true, maxSize: '1K' })).toFailWith('more than');
    project.sh('mkdir both; cp tool.gz both; tar czf both/a.tgz expected');
    expect(await prepareLib(project, { url: 'both', extract: true })).toSucceed();
    expect(project.list('builder/build/lib')).toEqual(['expected', 'tool.gz']);
  });

  test.for([
    ['lib-1.0.tar.lz', 'tar caf lib-1.0.tar.lz top', 'lib', 'numbers_1'],
    ['lib.7z', 'cd top; 7z a ../lib.7z .', 'lib', 'numbers_1'],
    ['names.gz', 'seq 3 | gzip > names.gz', 'names', 'names'],
  ])('init writes a config that unpacks %s', async ([file, make, name, inside], { project }) => {
    project.sh(`${TREE}; ${make}`);
    expect(await project.run('init', file)).toSucceed();
    expect(project.read('build.config')).toContain('<extract>true</extract>');
    expect(project.read(`builds/${name}.config`).match(/CDATA\[\n.*/g)).toEqual(
      Array(2).fill('CDATA[\nset -o pipefail'),
    );
    expect(await project.run()).toSucceed();
    const trees = project.read('build.config').includes('<sandbox/>') ? `isolated/${name}` : 'build';
    expect(project.list(`builder/${trees}/${name}`)).toContain(inside);
  });
});

describe.skipIf(!has('zip', 'unzip', '7z'))('the zips that unzip reads', () => {
  test('other methods, and bytes before or after the zip', async ({ project }) => {
    project.sh(`${TREE}; zip -qry plain.zip top; zip -qry -fz wide.zip top; zip -qry -Z bzip2 bzip2.zip top
      7z a -tzip -snl -mm=Deflate64 deflate64.zip top
      for each in plain wide bzip2; do { echo '#!/bin/sh'; cat $each.zip; } > after-script-$each.zip; done
      cp after-script-plain.zip adjusted.zip; zip -qA adjusted.zip
      { cat plain.zip; head -c 3000 /dev/zero; } > padded.zip`);
    const files = project.list('.').filter((file) => file.endsWith('.zip'));
    expect(await prepareAll(project, files)).toSucceed();
    for (const file of files) {
      project.sh(`unzip -q ${file} -d by-unzip-${file} || [ $? = 1 ]`);
      expect(factsOf(project, `builder/build/${file}`)).toBe(factsOf(project, `by-unzip-${file}`));
    }
    project.sh('cp after-script-plain.zip setup.run; cp bzip2.zip "odd [1].zip"');
    for (const url of ['setup.run', 'odd [1].zip']) {
      expect(await prepareLib(project, { url, extract: true, strip: 1 })).toSucceed();
      expect(project.tree('builder/build/lib')).toEqual(project.tree('top'));
    }
  });

  test('damage is found in these too, and a zip inside a cut one is not taken for it', async ({ project }) => {
    project.sh(`${TREE}; zip -qry -Z bzip2 flipped.zip top; zip -qry inner.zip top; zip -q0 outer.zip inner.zip
      head -c -100 outer.zip > cut.zip; 7z a -tzip -mm=PPMd ppmd.zip top/numbers_1`);
    const bytes = project.read('flipped.zip', null);
    bytes[bytes.length >> 1] ^= 1;
    project.write({ 'flipped.zip': bytes });
    expect(await prepareAll(project, ['flipped.zip', 'cut.zip', 'ppmd.zip'])).toFailWith(
      'flipped.zip is truncated or corrupt',
      'cut.zip is truncated or corrupt',
      'uses compression method 98',
    );
  });
});

test('a tar is not mistaken for what its first name or last member looks like', async ({ project }) => {
  project.write({ 'a.tar': tarOf([{ path: ']' }, { path: 'inner.zip', content: zipOf([{ path: 'x' }]) }]) });
  expect(await prepareLib(project, { url: 'a.tar' })).toSucceed();
  expect(project.list('builder/build/lib')).toEqual([']', 'inner.zip']);
});

describe("a source's <exclude>", () => {
  test('leaves paths out of the tree, after <strip>, and out of nothing else', async ({ project }) => {
    project.write({
      'top/docs/a.txt': '',
      'top/src/docs/b.pdf': '',
      'top/src/c.c': '',
      'top/.d.pdf': '',
      'kept/e.pdf': '',
    });
    project.sh(`touch top/$'\\xe9.pdf'; ln -s "$PWD/kept" top/out; chmod 555 top/src/docs top/docs; tar czf a.tgz top`);
    const exclude = ['docs', '**/*.pdf', 'docs/a.txt', 'tests'];
    const run = await prepareLib(project, { url: 'a.tgz', strip: 1, exclude });
    expect(run).toSucceed();
    expect(run.stderr.match(/(?<=<exclude> )\S+(?= matches nothing)/g)).toEqual(['tests']);
    expect(Object.keys(project.tree('builder/build/lib'))).toEqual(['out', 'src/', 'src/c.c', 'src/docs/']);
    expect(fs.statSync(project.path('builder/build/lib/src/docs')).mode & 0o777).toBe(0o555);
    expect(project.list('kept')).toEqual(['e.pdf']);
  });
});
