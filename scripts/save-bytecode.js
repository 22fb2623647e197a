// Runs the demo and a small stack in a scratch folder, and saves the bytecode of the functions that they reached.
// All of it would take as long to load as to compile. If one cannot run here, the command only starts more slowly.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { top } from './install.js';

const SAVING = `
const { load, loaded } = require(process.argv[1]);
process.on('exit', () => {
  load('./packages/undici.cjs');
  for (const { bytecodeFile, script } of loaded.values()) require('node:fs').writeFileSync(bytecodeFile, script.createCachedData());
});`;

const STACK = `<builder>
  <sandbox><cache>/cache/c</cache></sandbox><installPrefix>/opt/app</installPrefix><environment><CFLAGS>-g</CFLAGS></environment>
  <builds>
    <build><name>low</name><script>echo "$CFLAGS" >$prefix/flags</script></build>
    <build><name>top</name><dependency><build>low</build></dependency><script>$writeVersions($prefix/stamp)</script></build>
  </builds>
</builder>`;

export function saveBytecode(out) {
  const cwd = fs.mkdtempSync(join(tmpdir(), 'buildcreator-warm-'));
  for (const name of ['build.config', 'builds', 'patches', 'examples/demo'])
    fs.cpSync(join(top, name), join(cwd, name), { recursive: true });
  fs.writeFileSync(join(cwd, 'stack.config'), STACK);
  const command = [join(out, 'buildcreator.cjs'), '--incremental', '--cache-dir', 'cache'];
  const run = () => {
    for (const flags of [[], ['-c', 'stack.config', '-D', 'root=stack']])
      spawnSync(process.execPath, ['-e', SAVING, '--', ...command, ...flags], {
        cwd,
        env: { PATH: process.env.PATH },
        stdio: 'ignore',
      });
  };
  run();
  // The command's own is kept to the run that has nothing to do, where it counts.
  for (const name of fs.readdirSync(out)) if (name.endsWith('.bytecode')) fs.rmSync(join(out, name));
  run();
  fs.rmSync(cwd, { recursive: true, force: true });
}
