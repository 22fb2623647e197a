#!/usr/bin/env node
// The `buildcreator` command. It loads the bundle with the bytecode that the build saved, since compiling would take
// longer than a run that has nothing to do.
const fs = require('node:fs');
const { join } = require('node:path');
const { Script } = require('node:vm');

// V8 accepts the bytecode of another build of Node that has its version number, and then crashes. So the file's name
// says which build saved it, and any other compiles as usual.
const node = `${process.version}-${process.platform}-${process.arch}-${fs.statSync(process.execPath, { throwIfNoEntry: false })?.size}`;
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
