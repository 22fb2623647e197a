// Imports point down this list of folders, never up, and never in a circle. docs/architecture.md says what each is.
import fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import ts from 'typescript';
import { top } from './install.js';

const LAYERS =
  'index.ts cli report commands pipeline remote stages runner inputs prefix records sandbox patching workspace sources archive config script compat system events'.split(
    ' ',
  );

const src = process.argv[2] ?? join(top, 'src');
const layerOf = (file) => LAYERS.indexOf(file.split('/')[0]);
const files = fs.readdirSync(src, { recursive: true }).filter((file) => file.endsWith('.ts'));
const importsOf = new Map(
  files.map((file) => {
    const { importedFiles } = ts.preProcessFile(fs.readFileSync(join(src, file), 'utf8'));
    const own = importedFiles
      .map(({ fileName }) => fileName)
      .filter((name) => name.startsWith('.') && name.endsWith('.js'));
    return [file, own.map((name) => relative(src, join(src, dirname(file), name.replace(/\.js$/, '.ts'))))];
  }),
);

const faults = [];
for (const [file, imports] of importsOf) {
  if (layerOf(file) < 0) faults.push(`${file} is in no known folder`);
  for (const each of imports)
    if (layerOf(each) < layerOf(file)) faults.push(`${file} imports ${each}, which is above it`);
}
const checked = new Set();
function visit(file, trail) {
  if (trail.includes(file)) faults.push(`a circle: ${[...trail.slice(trail.indexOf(file)), file].join(' → ')}`);
  else if (!checked.has(file)) for (const each of importsOf.get(file) ?? []) visit(each, [...trail, file]);
  checked.add(file);
}
for (const file of files) visit(file, []);

console.log(faults.join('\n') || `imports: ${files.length} files point down`);
process.exit(faults.length > 0 ? 1 : 0);
