// Builds dist/: the command and the library, each bundled with its packages, and the library's types.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { installPackages, top } from './install.js';
import { saveBytecode } from './save-bytecode.js';

installPackages();
const { build } = await import('esbuild');
const { version } = JSON.parse(fs.readFileSync(join(top, 'package.json'), 'utf8'));
const out = process.env.BUILDCREATOR_DIST ?? join(top, 'dist');
fs.rmSync(out, { recursive: true, force: true });

// The source is ES modules, but Node loads those several times slower than one CommonJS file, and a run that has
// nothing to do is mostly loading. A dynamic import still runs its module only when it is reached.
const common = {
  absWorkingDir: top,
  outdir: out,
  outExtension: { '.js': '.cjs' },
  bundle: true,
  loader: { '.bash': 'text' },
  format: 'cjs',
  platform: 'node',
  target: 'node20.18',
  supported: { 'dynamic-import': false },
  define: { BUILDCREATOR_VERSION: JSON.stringify(version), 'import.meta.url': '__filename' },
  minifyWhitespace: true,
  lineLimit: 160,
  metafile: true,
  logLevel: 'warning',
};

/** Each of these is a file of its own, read only by a run that needs it. */
const LATE = /^(execa|simple-git|undici|basic-ftp|yauzl|tinyglobby|smol-toml|tar\/\w+|@grpc\/grpc-js|protobufjs)$/;
const late = new Map();
const splitLate = {
  name: 'late packages',
  setup: ({ onResolve }) =>
    onResolve({ filter: LATE }, ({ path }) => {
      const file = `packages/${path.replace(/\W+/g, '-').replace(/^-/, '')}`;
      late.set(file, path);
      return { path: `./${file}.cjs`, external: true };
    }),
};
const own = await build({
  ...common,
  entryPoints: { command: 'src/cli/main.ts', library: 'src/index.ts' },
  plugins: [splitLate],
});
const others = await build({ ...common, entryPoints: Object.fromEntries(late) });
const inputs = [own, others].flatMap(({ metafile }) => Object.keys(metafile.inputs));

fs.writeFileSync(join(out, 'index.js'), "export { BuildError, loadConfig, run } from './library.cjs';\n");
fs.copyFileSync(join(top, 'scripts/launcher.cjs'), join(out, 'buildcreator.cjs'));
fs.chmodSync(join(out, 'buildcreator.cjs'), 0o755);

saveBytecode(out);

const packages = new Set(inputs.flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []));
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
    for (const [, path] of fs.readFileSync(file, 'utf8').matchAll(/(?:from |import\()['"](\.[^'"]*)\.js['"]/g))
      reached.add(join(file, '..', `${path}.d.ts`));
  }
  for (const file of fs.readdirSync(join(out, 'types'), { recursive: true }).map((each) => join(out, 'types', each))) {
    if (file.endsWith('.d.ts') && !reached.has(file)) fs.rmSync(file);
  }
}
