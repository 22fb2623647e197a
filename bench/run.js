// `npm run bench [NAME...]`: prints the tables of docs/performance.md.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import { join } from 'node:path';
import { top } from '../scripts/install.js';
import { installTools } from '../scripts/system-packages.js';
import { job } from './job.js';
import { growth, memory, start } from './limits.js';
import { packages } from './packages.js';
import { prefix } from './prefix.js';
import { prefetch } from './prefetch.js';
import { remote } from './remote.js';
import { builds, sandbox } from './sandbox.js';
import { changes, stack } from './stack.js';

const PARTS = { stack, changes, sandbox, builds, prefix, packages, prefetch, job, start, memory, growth, remote };
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const unknown = names.find((name) => !Object.hasOwn(PARTS, name));
if (unknown) throw new Error(`${unknown} is none of ${Object.keys(PARTS).join(', ')}`);
const run = (file, ...args) => execFileSync(file, args, { cwd: top, stdio: 'inherit' });

if (!process.env.REAPI_URL) {
  if (
    installTools('wget pigz patch xz cmake ninja time cc make real-sources glibc bwrap ccache stack-sources'.split(' '))
      .length > 0
  )
    process.exit(1);
  run(process.execPath, 'scripts/build.js', '--no-types');
  console.log(`${os.availableParallelism()} cores of ${os.cpus()[0].model}, Node ${process.version}`);
}
const scratch = fs.mkdtempSync(join(os.tmpdir(), 'buildcreator-bench-'));
try {
  for (const name of names) {
    if (name === 'remote' && !process.env.REAPI_URL)
      run('scripts/with-reapi-server', process.execPath, 'bench/run.js', 'remote');
    else await PARTS[name](scratch);
  }
} finally {
  run('rm', '-rf', scratch);
}
