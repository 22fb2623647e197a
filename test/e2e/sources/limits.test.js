import { describe, expect } from 'vitest';
import { prepareLib } from '../../rig/downloads.js';
import { serveHttp } from '../../rig/http-server.js';
import { COMMAND, has, test } from '../../rig/project.js';

const under = (project, limit, env) =>
  project.spawn('bash', ['-c', `ulimit ${limit}; exec "$@"`, '-', process.execPath, COMMAND], { env }).done;

describe.runIf(process.platform === 'linux')('a limit of the process', () => {
  test('on its address space lets a download work, or is named with a cure that works', async ({ project }) => {
    const { url } = await serveHttp({ '/a.txt': 'one' });
    project.configure({
      sources: [{ name: 'lib', type: 'http', url: `${url}/a.txt` }],
      builds: [{ name: 'app', sources: 'lib', build: 'true' }],
    });
    const run = await under(project, '-v 8000000');
    if (run.status !== 0) expect(run).toFailWith('`ulimit -v` allows', 'NODE_OPTIONS=--disable-wasm-trap-handler');
    expect(await under(project, '-v 8000000', { NODE_OPTIONS: '--disable-wasm-trap-handler' })).toSucceed();
  });

  test.runIf(has('bwrap', 'make', 'git'))('on open files lets make work, or is named', async ({ project }) => {
    project.sh('git init -q repo; git -C repo commit -q --allow-empty -m Start');
    project.configure({
      sandbox: {},
      sources: [{ name: 'lib', type: 'git', url: 'repo' }],
      builds: [{ name: 'app', sources: 'lib', build: 'echo "a b: ; @echo made" | make -f - a b' }],
    });
    for (const most of [200, 64]) expect(await under(project, `-n ${most}`)).toSucceed();
    for (const most of [24, 27, 30, 33]) {
      project.sh('rm -rf builder');
      const run = await under(project, `-n ${most}`);
      if (run.status !== 0) expect(run).toFailWith('ulimit -n');
    }
  });
});

describe('too large', () => {
  const withSigner = (project, source) => {
    project.write({ 'lib.txt': 'one', 'lib.sig': 'x', 'key.pub': `RW${'A'.repeat(54)}\n` });
    project.sh('truncate -s 3G disk.iso');
    return prepareLib(project, { url: 'lib.txt', signature: 'lib.sig', signer: 'key.pub', ...source });
  };
  /** It announces more than it will ever send, so only a refusal at once can end the run in time. */
  const endless = (_, response) => response.writeHead(200, { 'content-length': 3 * 2 ** 30 }).write('x');

  test.for([
    ['signer', '64 MiB'],
    ['signature', '16 MiB'],
    ['checksums', '16 MiB'],
  ])('a local <%s> is refused', async ([element, limit], { project }) => {
    expect(await withSigner(project, { [element]: 'disk.iso' })).toFailWith('disk.iso is larger than', limit);
  });

  test('a list of sums and a manifest are refused before they are downloaded', async ({ project }) => {
    const { url } = await serveHttp({ '*': endless });
    expect(await withSigner(project, { checksums: `${url}/SUMS` })).toFailWith(`longer than the ${16 << 20} bytes`);
    expect(await prepareLib(project, { type: 'oci', url: `${url}/tools:1` })).toFailWith(
      `longer than the ${4 << 20} bytes`,
    );
  });

  test('1,000 variants of 1,000 builds are refused', async ({ project }) => {
    const many = (make) => Array.from({ length: 1000 }, (_, index) => make(index)).join('\n');
    project.write({
      'build.config': `<builder><variants>${many((index) => `<variant><name>v${index}</name></variant>`)}</variants>
        <builds>${many((index) => `<build><name>b${index}</name><script>echo $variant</script></build>`)}</builds></builder>`,
    });
    expect(await project.run('check')).toFailWith('1000 variants of 1000 builds', '20,000', 'build.config:1');
  });
});
