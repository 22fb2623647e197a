#!/usr/bin/env node
// The `buildcreator` command. It loads the bundle with the bytecode that the build saved, since compiling would take
// longer than a run that has nothing to do.

// The same range as `engines` in package.json. This file keeps to old syntax, so that an old Node gets this far.
const [major, minor] = process.versions.node.split('.').map(Number);
if (!(major > 22 || (major === 22 && minor >= 3) || (major === 20 && minor >= 18))) {
  console.error(`error: buildcreator does not run on Node ${process.versions.node} (${process.execPath})`);
  console.error('  hint: install Node 22.3 or later, or Node 20 from 20.18 on, and put it first on the PATH');
  process.exit(1);
}

const fs = require('node:fs');
const { join } = require('node:path');
const { Script } = require('node:vm');

// V8 accepts the bytecode of another build of Node that has its version number, and then crashes. So the file's name
// says which build saved it, and any other compiles as usual.
const node = `${process.version}-${process.platform}-${process.arch}-${(fs.statSync(process.execPath, { throwIfNoEntry: false }) || {}).size}`;
const loaded = new Map();

function load(name) {
  if (!name.startsWith('./')) return require(name);
  if (!loaded.has(name)) {
    const filename = join(__dirname, name);
    const source = `(function (module, exports, require, __filename, __dirname) {${fs.readFileSync(filename, 'utf8')}\n})`;
    const bytecodeFile = `${filename}.${node}.bytecode`;
    const cachedData = fs.existsSync(bytecodeFile) ? fs.readFileSync(bytecodeFile) : undefined;
    const module = { exports: {}, bytecodeFile, script: new Script(source, { filename, cachedData }) };
    loaded.set(name, module);
    module.script.runInThisContext()(module, module.exports, load, filename, __dirname);
  }
  return loaded.get(name).exports;
}

module.exports = { load, loaded };
load('./command.cjs');
