#!/usr/bin/env node
// The `buildcreator` command. It loads the bundle with the bytecode that the build saved, since compiling would take
// longer than a run that has nothing to do. V8 refuses the bytecode of another Node, and then compiles as usual.
const fs = require('node:fs');
const { join } = require('node:path');
const { Script } = require('node:vm');

const loaded = new Map();

function load(name) {
  if (!name.startsWith('./')) return require(name);
  if (!loaded.has(name)) {
    const filename = join(__dirname, name);
    const source = `(function (module, exports, require, __filename, __dirname) {${fs.readFileSync(filename, 'utf8')}\n})`;
    const cachedData = fs.existsSync(`${filename}.bytecode`) ? fs.readFileSync(`${filename}.bytecode`) : undefined;
    const module = { exports: {}, filename, script: new Script(source, { filename, cachedData }) };
    loaded.set(name, module);
    module.script.runInThisContext()(module, module.exports, load, filename, __dirname);
  }
  return loaded.get(name).exports;
}

module.exports = { load, loaded };
load('./command.cjs');
