// Each row of config/settings.ts is set in turn. Its stage is redone and no earlier one, and the release is that of `full`.
import { createHash } from 'node:crypto';
import { describe, expect } from 'vitest';
import { SETTINGS } from '../../../src/config/settings.ts';
import { serveHttp } from '../../rig/http-server.js';
import { has, test } from '../../rig/project.js';
import { patchOf } from '../../rig/xml.js';

const digest = (name) => (bytes) => createHash(name).update(bytes).digest('hex');

/** A value for each row. A new row has none, and fails until it gets one. */
const EXAMPLES = {
  path: { source: 'sub', patch: '.' },
  sha512: digest('sha512'),
  sha1: digest('sha1'),
  md5: digest('md5'),
  depth: 1,
  header: 'Accept: */*',
  signer: 'key.pub',
  maxSize: '1G',
  exclude: 'docs',
  extract: true,
  strip: 0,
  version: '1',
  license: 'MIT',
  supplier: 'Example',
  licenseFile: 'docs',
  cpe: 'cpe:2.3:a:example:lib:1',
  purl: 'pkg:npm/lib@1',
  prefetch: { type: 'go' },
  prefix: 1,
  keepEmpty: true,
  fixes: { id: 'CVE-2099-0001', file: 'fix.diff' },
};

const ROWS = Object.entries(SETTINGS).flatMap(([kind, rows]) =>
  Object.values(rows).map((row) => [row.element, kind, row]),
);

describe.skipIf(!has('git', 'minisign', 'bwrap'))('under --incremental', () => {
  test.for(ROWS)('<%s> of a %s', async ([element, kind, row], { project }) => {
    project.write({
      'up/a': 'one\n',
      'up/docs': 'terms\n',
      'up/go.sum': '',
      'up/sub/b': '',
      'fix/fix.diff': patchOf('a', 'one', 'two'),
    });
    project.sh(`tar cf lib.tar -C up .; cp fix/fix.diff .; minisign -GW -p key.pub -s key.sec; minisign -S -s key.sec -m lib.tar fix.diff
      for each in up fix; do git init -q $each; git -C $each add .; git -C $each commit -qm First; done`);
    const file = { source: 'lib.tar', patch: 'fix.diff' };
    const names = Object.values(file).flatMap((name) => [name, `${name}.minisig`]);
    const { url } = await serveHttp(Object.fromEntries(names.map((name) => [`/${name}`, project.read(name, null)])));
    const from = (each, folder) =>
      element === 'depth'
        ? { type: 'git', url: `file://${project.path(folder)}` }
        : { type: 'http', url: `${url}/${file[each]}` };
    const locations = {
      source: { name: 'lib', ...from('source', 'up') },
      patch: { name: 'fix', ...from('patch', 'fix'), source: 'lib' },
    };
    const stagesOf = async (...args) => {
      const builds = [{ name: 'app', sources: 'lib', release: 'ls $lib >$release/list' }];
      project.configure({
        sandbox: element === 'prefetch' ? {} : undefined,
        sources: [locations.source],
        patches: [locations.patch],
        builds,
      });
      const events = (await project.stdoutOf(...args, '--json')).trim().split('\n').map(JSON.parse);
      const finished = events.filter(({ type }) => type === 'step-finished');
      const ran = (stage) => finished.some(({ step }) => step.stage === stage);
      const isRecorded = finished.some(({ note }) => note?.includes('new records'));
      return {
        retrieve: ran('retrieve'),
        tree: ran('prepare'),
        scripts: ran('release'),
        records: isRecorded || ran('release'),
      };
    };
    await stagesOf('--incremental');

    const example = EXAMPLES[element];
    expect(example).toBeDefined();
    locations[kind][element] =
      typeof example === 'function' ? example(project.read(file[kind], null)) : (example[kind] ?? example);
    if (element === 'signer') locations[kind].signature = `${locations[kind].url}.minisig`;
    const redone = await stagesOf('--incremental');
    const affects =
      typeof row.affects === 'function' ? row.affects({ patchSets: kind === 'source' ? [1] : undefined }) : row.affects;
    // Scripts that are redone get fresh trees.
    expect(Object.keys(redone).find((stage) => redone[stage])).toBe(affects === 'scripts' ? 'tree' : affects);
    // What is retrieved anew has the same content here, but for the history of a clone.
    if (affects === 'retrieve' && element !== 'depth') expect(redone).toMatchObject({ scripts: false, records: true });

    const release = project.tree('builder/release');
    await stagesOf('full');
    expect(project.tree('builder/release')).toEqual(release);
  });
});
