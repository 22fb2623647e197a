import { expect } from 'vitest';
import { sha256, test } from '../rig/project.js';
import { SERVER } from '../rig/reapi.js';
import { smallRoot } from '../rig/small-root.js';

test('a worker gets the libraries, which the client has fetched', async ({ project }) => {
  const wheel = 'one-1-py3-none-any.whl';
  project.write({
    [wheel]: 'a wheel\n',
    'app/pylock.toml': `lock-version = "1.0"\n[[packages]]\nname = "one"\nwheels = [{ url = "file://${project.path(wheel)}", hashes = { sha256 = "${sha256('a wheel\n')}" } }]\n`,
  });
  project.configure({
    sandbox: { image: 'root' },
    sources: [
      { name: 'root', url: smallRoot(project) },
      { name: 'app', url: 'app', prefetch: { type: 'python' } },
    ],
    builds: [{ name: 'app', sources: 'app', script: 'cat "${PIP_FIND_LINKS#file://}"/*.whl >$release/out' }],
  });
  expect(await project.run('full', 'app', '--remote-executor', SERVER)).toSucceed();
  expect(project.read('builder/release/app/out')).toBe('a wheel\n');
  expect(project.json('builder/release/app/release.json').sources[0].libraries).toMatchObject([{ name: 'one' }]);
});
