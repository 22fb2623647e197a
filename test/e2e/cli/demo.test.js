import { expect } from 'vitest';
import { test, TOP } from '../../rig/project.js';

test('the demo gives a stamped bundle whose broker uses the plug-in', async ({ project }) => {
  project.sh('cd "$TOP" && cp -R build.config builds patches examples "$OLDPWD"', { TOP });
  expect(await project.run()).toSucceed('builder/release/durable-broker/durable-broker-1.0.tgz');
  project.sh('tar xzf builder/release/durable-broker/durable-broker-1.0.tgz');
  expect(project.read('durable-broker-1.0/REVISIONS.txt')).toContain('\t\tFILE: 01-load-plug-ins.diff\n');
  project.sh('durable-broker-1.0/bin/broker send orders hello');
  expect(project.sh('durable-broker-1.0/bin/broker receive orders')).toBe('broker 1.0, with the file store\nhello\n');
});
