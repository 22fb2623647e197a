import { expect } from 'vitest';
import { test } from '../rig/project.js';
import { SERVER } from '../rig/reapi.js';
import { smallRoot } from '../rig/small-root.js';

test('a test tries what a worker has made, and its pass is shared through the remote cache', async ({ project }) => {
  const [image, install] = [smallRoot(project), '$release/app.tar'];
  const named = (name, test) => {
    const each = project.sibling(name);
    each.configure({
      sandbox: { image: 'tools' },
      installPrefix: '/opt/app',
      sources: [{ name: 'tools', url: image }],
      builds: [
        {
          name: 'app',
          script: `mkdir $prefix/bin; echo echo tested >$prefix/bin/app; chmod +x $prefix/bin/app`,
          archive: { from: '$prefix', to: install },
          test,
        },
      ],
    });
    return each;
  };
  const [smoke, worker] = [{ install, script: 'test $(app) = tested' }, ['--remote-executor', SERVER]];
  const cached = ['--incremental', '--remote-cache', SERVER];
  const first = named('first', smoke);
  expect(await first.run(...worker, ...cached)).toSucceed();
  expect(first.json('builder/release/app/release.json').tests).toMatchObject([{ result: 'passed' }]);
  expect(await named('second', smoke).run(...cached)).toSucceed('has passed already');

  const failing = named('failing', { install, script: 'test $(app) = other' });
  expect(await failing.run(...worker)).toFailWith('the test 1 of app failed');
  expect(failing.exists('builder/release/app/release.json')).toBe(false);
  expect(await named('trees', { script: 'app' }).run(...worker)).toFailWith('--no-test');
});
