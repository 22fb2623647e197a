// Builds dist/: the command and the library, each bundled with its packages, and the library's types.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { installPackages, top } from './install.js';

installPackages();
const { build } = await import('esbuild');
const { version } = JSON.parse(fs.readFileSync(join(top, 'package.json'), 'utf8'));
const out = process.env.BUILDCREATOR_DIST ?? join(top, 'dist');
fs.rmSync(out, { recursive: true, force: true });

// Loading execa or undici file by file takes longer than starting Node. Each dynamic import is a chunk, loaded late.
const { metafile } = await build({
  absWorkingDir: top,
  entryPoints: { main: 'src/cli/main.ts', index: 'src/index.ts' },
  outdir: out,
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.18',
  metafile: true,
  logLevel: 'warning',
  define: { BUILDCREATOR_VERSION: JSON.stringify(version) },
  banner: {
    js: "import { createRequire as __createRequire } from 'node:module'; const require = __createRequire(import.meta.url);",
  },
});

// Compression runs on Node's thread pool, whose size is fixed by the time that an ES module runs.
const bin = `#!/usr/bin/env node
const chosen = process.env.UV_THREADPOOL_SIZE;
process.env.UV_THREADPOOL_SIZE ??= String(Math.max(4, require('node:os').availableParallelism()));
require('node:fs').access('.', () => {});
if (chosen === undefined) delete process.env.UV_THREADPOOL_SIZE;
import('./main.js');
`;
fs.writeFileSync(join(out, 'buildcreator.cjs'), bin, { mode: 0o755 });

const packages = new Set(
  Object.keys(metafile.inputs).flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []),
);
const notices = [...packages].sort().map((folder) => {
  const { name, version: release, license } = JSON.parse(fs.readFileSync(join(top, folder, 'package.json'), 'utf8'));
  const file = fs.readdirSync(join(top, folder)).find((each) => /^licen[sc]e/i.test(each));
  return `${name} ${release} (${license})\n\n${file ? fs.readFileSync(join(top, folder, file), 'utf8') : ''}`;
});
fs.writeFileSync(join(out, 'THIRD-PARTY-NOTICES.txt'), notices.join(`\n${'-'.repeat(80)}\n`));

if (!process.argv.includes('--no-types')) {
  const tsc = join(top, 'node_modules/typescript/bin/tsc');
  const options = [
    '--noEmit',
    'false',
    '--declaration',
    '--emitDeclarationOnly',
    '--noCheck',
    '--outDir',
    join(out, 'types'),
  ];
  execFileSync(process.execPath, [tsc, ...options], { cwd: top, stdio: 'inherit' });
  // Only what the library's entry reaches is a promise, so only that is shipped.
  const reached = new Set([join(out, 'types/index.d.ts')]);
  for (const file of reached) {
    for (const [, path] of fs.readFileSync(file, 'utf8').matchAll(/from '(\.[^']*)\.js'/g))
      reached.add(join(file, '..', `${path}.d.ts`));
  }
  for (const file of fs.readdirSync(join(out, 'types'), { recursive: true }).map((each) => join(out, 'types', each))) {
    if (file.endsWith('.d.ts') && !reached.has(file)) fs.rmSync(file);
  }
}
