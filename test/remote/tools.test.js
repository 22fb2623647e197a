import { expect } from 'vitest';
import { test } from '../rig/project.js';
import { SERVER } from '../rig/reapi.js';
import { smallRoot } from '../rig/small-root.js';

test('a worker makes a tool, and gives it to the build that needs it', async ({ project }) => {
  project.configure({
    sandbox: { image: 'root' },
    sources: [{ name: 'root', url: smallRoot(project) }],
    builds: [
      { name: 'words', script: 'echo hello >$prefix/word' },
      {
        ...{ name: 'gen', tool: true, builds: 'words' },
        script: 'mkdir $prefix/bin; echo "cat $prefix/word" >$prefix/bin/gen; chmod +x $prefix/bin/gen',
      },
      { name: 'app', builds: 'gen', script: 'gen >$release/out' },
    ],
  });
  expect(await project.run('full', 'app', '--remote-executor', SERVER)).toSucceed();
  expect(project.read('builder/release/app/out')).toBe('hello\n');
});
