// `npm test`: installs what the tests need, builds, and runs them. Arguments go to vitest.
import { spawnSync } from 'node:child_process';
import { installPackages, top } from './install.js';
import { installTools } from './system-packages.js';

const TOOLS = 'svn ftp python3 git patch xz bzip2 zstd zip unzip openssl gpg xmllint'.split(' ');

installPackages();
const missing = installTools(TOOLS);
if (missing.length > 0 && process.env.CI === 'true') {
  console.error(`Under CI=true no suite may be skipped, and these are missing: ${missing.join(', ')}`);
  process.exit(1);
}
if (missing.length > 0) console.log(`SKIPPING the suites that need: ${missing.join(', ')}`);

for (const args of [['scripts/build.js'], ['node_modules/vitest/vitest.mjs', 'run', ...process.argv.slice(2)]]) {
  const { status } = spawnSync(process.execPath, args, { cwd: top, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}
