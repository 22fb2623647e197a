// Installs the npm packages, if they are missing or the lock file has changed. It needs none itself.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const top = fileURLToPath(new URL('..', import.meta.url));

const read = (file) => (fs.existsSync(join(top, file)) ? JSON.parse(fs.readFileSync(join(top, file), 'utf8')) : {});

export function installPackages() {
  const wanted = Object.entries(read('package-lock.json').packages ?? {}).filter(
    ([path, { optional }]) => path && !optional,
  );
  if (wanted.every(([path, { version }]) => read(join(path, 'package.json')).version === version)) return;
  // Under `npm install --global git+…` the settings of that command would send these packages elsewhere.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^npm_config_(global|location|prefix|local_prefix|dry_run)$/i.test(name),
    ),
  );
  // Scripts are off because `prepare` is what may have called this.
  execFileSync('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'], {
    cwd: top,
    env,
    stdio: ['ignore', 2, 2],
  });
}
