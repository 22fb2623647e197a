// Keeps the structure that docs/architecture.md describes: imports point down the list of folders and never in a
// circle, and only config/ and isolation/ know whether a build has a sandbox.
import fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import ts from 'typescript';
import { top } from './install.js';

const LAYERS =
  `index.ts cli report commands pipeline stages outputs passes runner inputs isolation records patching workspace
  sources archive config script system events`.split(/\s+/);
/** It knows the old forms of things in every layer, and each layer asks it. */
const BESIDE = 'compat';
const KNOW_THE_SANDBOX = ['config', 'isolation'];
const KINDS_OF_ISOLATION = /^isolation\/(plain|sandbox|bypassed)\.ts$/;

const src = process.argv[2] ?? join(top, 'src');
const folderOf = (file) => file.split('/')[0];
const layerOf = (file) => LAYERS.indexOf(folderOf(file));
const files = fs.readdirSync(src, { recursive: true }).filter((file) => file.endsWith('.ts'));
const program = ts.createProgram(
  files.map((file) => join(src, file)),
  { module: ts.ModuleKind.NodeNext, strict: true, types: [] },
);
const checker = program.getTypeChecker();
const faults = [];

function* nodesIn(node) {
  yield node;
  for (const child of node.getChildren()) yield* nodesIn(child);
}

/** Each file of ours that a file imports, and whether that is for its types alone. */
function importsIn(file) {
  const source = program.getSourceFile(join(src, file));
  const typeOnly = source.statements.filter((each) => each.importClause?.isTypeOnly);
  return ts
    .preProcessFile(source.text)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.') && fileName.endsWith('.js'))
    .map(({ fileName, pos }) => ({
      file: relative(src, join(src, dirname(file), fileName.replace(/\.js$/, '.ts'))),
      isTypeOnly: typeOnly.some((each) => each.pos <= pos && pos < each.end),
    }));
}

function readsSandbox(node) {
  if (!ts.isIdentifier(node) || node.text !== 'sandbox')
    return node.text === 'isConfined' && ts.isImportSpecifier(node.parent);
  const { parent } = node;
  const owner = ts.isPropertyAccessExpression(parent)
    ? parent.expression
    : ts.isBindingElement(parent) && parent.parent;
  const field = owner && checker.getTypeAtLocation(owner).getNonNullableType().getProperty('sandbox');
  return field?.declarations?.some((each) => each.parent.name?.text === 'Build');
}

const importsOf = new Map(files.map((file) => [file, importsIn(file)]));
for (const [file, imports] of importsOf) {
  const isLayered = folderOf(file) !== BESIDE;
  if (isLayered && layerOf(file) < 0) faults.push(`${file} is in no known folder`);
  for (const { file: each } of imports) {
    if (isLayered && folderOf(each) !== BESIDE && layerOf(each) < layerOf(file))
      faults.push(`${file} imports ${each}, which is above it`);
    if (KINDS_OF_ISOLATION.test(each) && folderOf(file) !== 'isolation')
      faults.push(`${file} imports ${each}; ask isolationOf(build)`);
  }
  const source = program.getSourceFile(join(src, file));
  if (KNOW_THE_SANDBOX.includes(folderOf(file)) || !/sandbox|isConfined/.test(source.text)) continue;
  for (const node of [...nodesIn(source)].filter(readsSandbox)) {
    const line = source.getLineAndCharacterOfPosition(node.getStart()).line + 1;
    faults.push(`${file}:${line} reads a build's sandbox; ask isolationOf(build)`);
  }
}
const checked = new Set();
function visit(file, trail) {
  const loaded = (importsOf.get(file) ?? []).filter(({ isTypeOnly }) => !isTypeOnly);
  if (trail.includes(file)) faults.push(`a circle: ${[...trail.slice(trail.indexOf(file)), file].join(' → ')}`);
  else if (!checked.has(file)) for (const each of loaded) visit(each.file, [...trail, file]);
  checked.add(file);
}
for (const file of files) visit(file, []);

console.log(faults.join('\n') || `imports: ${files.length} files point down`);
process.exit(faults.length > 0 ? 1 : 0);
