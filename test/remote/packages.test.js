import { expect } from 'vitest';
import { sha256, test } from '../rig/project.js';
import { SERVER } from '../rig/reapi.js';
import { smallRoot } from '../rig/small-root.js';
import { configText } from '../rig/xml.js';

test("a worker runs a recipe's build, and the packages are those of a local run", async ({ project }) => {
  const names = ['app.deb', 'app.rpm', 'app.oci.tar'];
  const lib = { name: 'lib', files: 'word', script: 'cat $(find /build -name word) >$prefix/word' };
  const pack = {
    summary: 's',
    maintainer: 'm',
    version: 1,
    base: 'root',
    file: { from: 'app.conf', to: '/etc/app.conf' },
  };
  project.write({ 'recipes/lib.config': configText({ builds: [lib] }), 'recipes/word': 'hello\n', 'app.conf': '' });
  project.configure({
    sandbox: { image: 'root' },
    installPrefix: '/opt/app',
    import: 'recipes/*.config',
    sources: [{ name: 'root', url: smallRoot(project, { programs: ['find'] }) }],
    builds: [
      {
        name: 'app',
        builds: 'lib',
        script: 'mv $prefix/{word,said}',
        package: { ...pack, to: names.map((name) => `$release/${name}`) },
      },
    ],
  });
  const digests = () => names.map((name) => sha256(project.read(`builder/release/app/${name}`, null)));
  expect(await project.run('--remote-executor', SERVER)).toSucceed(/^remote +lib/m);
  expect(project.sh('dpkg-deb --fsys-tarfile builder/release/app/app.deb | tar xO ./opt/app/said')).toBe('hello\n');
  const remote = digests();
  await project.stdoutOf();
  expect(digests()).toEqual(remote);
});
